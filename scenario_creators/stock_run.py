"""Add `--rolling-horizon` and `--result-dir` to a run of `mpisppy.generic_cylinders`."""

import contextlib
import sys
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

from mpisppy import MPI

from scenario_creators.stock import instance_of
from scenario_creators.stock_recorder import Recorder
from scenario_creators.stock_result import write_result_folder
from scenario_creators.stock_rolling import rolling_spoke
from tfm_sppy.errors import InputError
from tfm_sppy.files.folder import ResultFolder
from tfm_sppy.problem.forecast import forecast_leaves
from tfm_sppy.problem.instance import Instance

_SOLVES_NOTHING = "which writes models and solves none"
_OTHER_MODELS = "whose models need not be those of --instance"
_CONFLICTS = {
    "pickle_bundles_dir": _SOLVES_NOTHING,
    "pickle_scenarios_dir": _SOLVES_NOTHING,
    "write_scenario_lp_mps_files_dir": _SOLVES_NOTHING,
    "unpickle_bundles_dir": _OTHER_MODELS,
    "unpickle_scenarios_dir": _OTHER_MODELS,
}
"""The driver's options that rule out both of ours, each with the end of its error message."""

_ROLLING_CONFLICTS = {
    "EF": "which has no spokes",
    "cvar": "because it minimises the expected cost alone",
}
"""The options that rule out `--rolling-horizon` alone."""


class StockRun:
    """Stands in for the scenario module, and extends three of the hooks that the driver calls."""

    def __init__(self, module: ModuleType, cfg: Any) -> None:
        """Check the options before any model is built. Every rank must make this call."""
        self._module = module
        with _ending_on_bad_input():
            self._instance = instance_of(cfg)
            _check_options(self._instance, cfg)
        self._recorder = Recorder()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._module, name)

    def hub_and_spoke_dict_callback(
        self, hub: dict[str, Any], spokes: list[dict[str, Any]], cfg: Any
    ) -> None:
        """Add the rolling spoke, and have each cylinder record what it finds."""
        if cfg.rolling_horizon:
            spokes.append(rolling_spoke(self._instance, hub, cfg))
        with _ending_on_bad_input():
            _check_ranks(spokes)
        self._module.hub_and_spoke_dict_callback(hub, spokes, cfg)
        if cfg.result_dir is not None:
            for cylinder in (hub, *spokes):
                self._recorder.watch_cylinder(cylinder)

    def ef_dict_callback(self, extensive_form: dict[str, Any], cfg: Any) -> None:
        """Have the extensive form record its plan and the solver's bound."""
        self._recorder.watch_extensive_form(extensive_form)

    def custom_writer(self, solved: Any, cfg: Any) -> None:
        """Write the result folder. It goes first, so that a failed MMW interval loses nothing."""
        if cfg.result_dir is not None:
            findings = self._recorder.gathered()
            with _ending_on_bad_input():
                if findings is not None:
                    write_result_folder(self._instance, findings, cfg)
        self._module.custom_writer(solved, cfg)


def _check_options(instance: Instance, cfg: Any) -> None:
    flag = "--rolling-horizon" if cfg.rolling_horizon else "--result-dir"
    conflicts = _CONFLICTS | (_ROLLING_CONFLICTS if cfg.rolling_horizon else {})
    for option, reason in conflicts.items():
        if cfg.get(option):
            raise InputError(f"{flag} cannot be used with --{option.replace('_', '-')}, {reason}")
    has_updates = any(leaf.branch for leaf in forecast_leaves(instance.forecast))
    if cfg.rolling_horizon and cfg.scenarios_per_bundle and has_updates:
        raise InputError(
            "--rolling-horizon cannot be used with --scenarios-per-bundle on a forecast with "
            "updates, because the hub then sends only the decisions before the first update"
        )
    if cfg.EF and MPI.COMM_WORLD.size > 1:
        raise InputError("--EF solves only some scenarios on each rank; run it without mpiexec")
    if cfg.result_dir == "":
        raise InputError("--result-dir: should name a folder, but is empty")
    if cfg.result_dir is not None and MPI.COMM_WORLD.rank == 0:
        ResultFolder(Path(cfg.result_dir)).check_writable("--result-dir")


def _check_ranks(spokes: list[dict[str, Any]]) -> None:
    cylinders, ranks = 1 + len(spokes), MPI.COMM_WORLD.size
    evenly_shared = all(spoke.get("rank_ratio", 1) == 1 for spoke in spokes)
    if ranks < cylinders or (evenly_shared and ranks % cylinders):
        raise InputError(
            f"the hub and its spokes are {cylinders} cylinders, so they need {cylinders} ranks or "
            f"a multiple of that, but have {ranks}; use mpiexec -n {cylinders}"
        )


@contextlib.contextmanager
def _ending_on_bad_input() -> Iterator[None]:
    """End every rank with one message, if any of them meets bad input."""
    world, message = MPI.COMM_WORLD, None
    try:
        yield
    except InputError as error:
        message = str(error)
    if messages := [message for message in world.allgather(message) if message]:
        if world.rank == 0:
            print(f"error: {messages[0]}", file=sys.stderr, flush=True)
        if world.size > 1:
            MPI.Finalize()  # Or else `python -m mpi4py` aborts, with a message from each rank.
        sys.exit(2)
