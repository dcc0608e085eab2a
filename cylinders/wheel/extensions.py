"""Runs mpi-sppy's extensions in the hub, whose own state is in arrays.

Before a hook, the arrays are copied to the Pyomo parameters that extensions know. Before the hub
next needs the weights, x̄ or rho, they are read back, so that it uses what an extension has set.
"""

import importlib
import sys
from pathlib import Path
from typing import Any

import numpy as np
from mpisppy.extensions.extension import Extension, MultiExtension
from mpisppy.utils.config import Config
from mpisppy.utils.w_utils import wxbarreader, wxbarwriter

from cylinders.adapters.mpisppy_internals import Parameters
from cylinders.wheel.subproblems import Decomposition, Subproblems
from tfm_sppy.arrays import Floats
from tfm_sppy.errors import InputError, SolverError
from tfm_sppy.runtime.memory import collector_paused
from tfm_sppy.runtime.options import Options

_LARGEST = 1e30
"""Past this, sums of weights and penalties could overflow in the kernel."""


def extension_classes(options: Options) -> list[type]:
    """Return the extensions, importing those that are named as `module:Class`.

    Raises:
        InputError: A name cannot be imported, or is not a subclass of mpi-sppy's `Extension`.
    """
    classes = [
        _imported(given) if isinstance(given, str) else given for given in options.extensions
    ]
    for given, found in zip(options.extensions, classes, strict=True):
        if not (isinstance(found, type) and issubclass(found, Extension)):
            raise InputError(
                f"--extension {getattr(given, '__name__', given)}: it is not a subclass of "
                "mpisppy.extensions.extension.Extension"
            )
    return classes


def _imported(name: str) -> Any:
    """Import the class that `module:Class` or `path/to/file.py:Class` names."""
    module_name, colon, class_name = name.rpartition(":")
    if not (colon and module_name and class_name):
        raise InputError(f"--extension {name}: it should have the form module:Class")
    # The command, unlike `python -m`, does not look for modules in the working folder.
    folder = Path()
    if module_name.endswith(".py"):
        folder, module_name = Path(module_name).parent, Path(module_name).stem
    if str(folder.resolve()) not in sys.path:
        sys.path.append(str(folder.resolve()))
    try:
        module = importlib.import_module(module_name)
    except ModuleNotFoundError as error:
        raise InputError(f"--extension {name}: there is no module {error.name}") from None
    if not hasattr(module, class_name):
        raise InputError(f"--extension {name}: {module_name} has no {class_name}")
    return getattr(module, class_name)


def _as_config(settings: Any) -> Any:
    """Make mpi-sppy's `Config`, with the defaults that its reader and writer of weights need."""
    if not isinstance(settings, dict):
        return settings
    config = Config()
    wxbarwriter.add_options_to_config(config)
    wxbarreader.add_options_to_config(config)
    for name, value in settings.items():
        if name not in config:
            config.add_to_config(name, description=name, domain=None, default=None, argparse=False)
        config[name] = str(value) if isinstance(value, Path) else value
    return config


class ExtendedSubproblems(Subproblems):
    """The hub's subproblems when there are extensions, which see them as mpi-sppy's `PH` object."""

    @collector_paused()
    def __init__(
        self, decomposition: Decomposition, all_scenario_names: list[str], mpicomm: Any
    ) -> None:
        super().__init__(decomposition, all_scenario_names, mpicomm)
        options = decomposition.run.options
        self.options |= {"defaultPHrho": self.rho, "PHIterLimit": decomposition.iteration_limit}
        self.options |= options.extension_options
        self.options["cfg"] = _as_config(self.options.get("cfg", {}))
        self.conv = None
        self._parameters = Parameters(self)
        self._parameters.set_iteration(0)
        self.extensions = MultiExtension
        self.extobject = MultiExtension(self, extension_classes(options))

    def create_model(self, name: str) -> Any:
        """Build a bundle's Pyomo model, with the variables that extensions read."""
        return self.decomposition.create(name, with_variables=True)

    def call(self, hook: str) -> None:
        """Call every extension's hook of this name, with the best bounds where they look."""
        proved = self.decomposition.run.tracker.proved
        self.spcomm.BestOuterBound, self.spcomm.BestInnerBound = proved.lower, proved.upper
        getattr(self.extobject, hook)()

    def solve_loop(self, iteration: int) -> None:
        """Solve the subproblems together, after every `pre_solve` and before any `post_solve`."""
        self.call("pre_solve_loop")
        for model in self.local_scenarios.values():
            self.extobject.pre_solve(model)
        self._check_nothing_is_fixed()
        if iteration:
            self.W, self.xbar, self.rho = map(self._read, ("W", "xbars", "rho"))
        super().solve_loop(iteration)
        self._write("x", self.x)
        for model in self.local_scenarios.values():
            self.extobject.post_solve(model, None)
        self.call("post_solve_loop")

    def begin_iteration(self, iteration: int) -> None:
        """Read back the weights and rho, which an extension may have changed."""
        self._parameters.set_iteration(iteration)
        self.W, self.rho = self._read("W"), self._read("rho")

    def Update_W(self, rho: float | Floats) -> None:  # noqa: N802 (mpi-sppy's name)
        """Take a step on the weights, and show the extensions the new weights and means."""
        super().Update_W(rho)
        self._write("W", self.W)
        self._write("xbars", self.xbar)
        self._write("xsqbars", self.node_means(self.x**2))
        self.conv = self.convergence_diff()

    def _write(self, name: str, rows: Floats) -> None:
        self._parameters.write(name, self.decomposition.tree.as_nonants(self.numbers, rows))

    def _read(self, name: str) -> Floats:
        """Read a parameter back as an array, and refuse values that would spoil the solve."""
        values = self._parameters.read(name)
        usable = (np.abs(values) < _LARGEST) & (values > 0 if name == "rho" else True)
        if not usable.all():
            first = int(np.argmin(usable))
            raise SolverError(
                f"an extension set {name} to {values[first]:g} for "
                f"{self._parameters.variables[first].name}; it must be a "
                f"{'positive ' * (name == 'rho')}number under {_LARGEST:g} in size"
            )
        return self.decomposition.tree.by_choice(self.numbers, values)

    def _check_nothing_is_fixed(self) -> None:
        for variable in self._parameters.variables:
            if variable.fixed:
                raise SolverError(
                    f"an extension fixed {variable.name}, and this hub cannot fix variables; "
                    "use mpisppy.generic_cylinders, which solves the Pyomo models themselves"
                )
