"""All that the page says of a network's resources."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from tfm_sppy.analysis.evaluation import Evaluation
from tfm_sppy.errors import InputError
from tfm_sppy.files.documents import AnyPath
from tfm_sppy.importing.account import Account
from tfm_sppy.importing.airspace.geojson import Airspace
from tfm_sppy.importing.airspace.shapes import outline_of
from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.outline import Outline
from tfm_sppy.report.branch_plans import BranchPlan
from tfm_sppy.report.network.bottlenecks import Ranking, ranking_of
from tfm_sppy.report.network.frame import HEIGHT, WIDTH
from tfm_sppy.report.network.traffic_map import SHADES, TrafficMap, map_of


class Overview(NamedTuple):
    ranking: Ranking
    map: TrafficMap | None
    first_change: tuple[int, int] | None
    """The period and minute of the first scheduled departure that the plan may change."""
    size: tuple[int, int] = WIDTH, HEIGHT
    shades: tuple[float, ...] = SHADES


def overview_of(
    instance: Instance,
    plans: Sequence[BranchPlan],
    evaluation: Evaluation,
    airspace: AnyPath | None,
    time_limit: float | None = None,
) -> Overview:
    outlines = {**(instance.outlines or {}), **(_outlines(instance, airspace) if airspace else {})}
    ranking = ranking_of(instance, plans, evaluation, time_limit)
    changes = (
        (flight.departure, flight.departure_minute)
        for plan in plans
        for flight, trip in zip(instance.flights, plan.decisions, strict=True)
        if trip != flight.scheduled and not flight.airborne
    )
    return Overview(ranking, map_of(instance, plans, ranking, outlines), min(changes, default=None))


def _outlines(instance: Instance, path: AnyPath) -> Mapping[str, Outline]:
    airspace = Airspace(path, set(instance.resources))
    names = [name for name in instance.resources if name in airspace]
    if not names:
        raise InputError(f"{airspace.name}: no feature has the name of one of the resources")
    return {name: outline_of(airspace.feature(name, Account()).geometry) for name in names}
