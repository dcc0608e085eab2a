"""A network's resources: when its flights could use each, and whether each has a capacity then.

Where a resource lies. Only the report's map looks at it.
"""

import difflib
from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated, NamedTuple

from pydantic import FailFast, Field

from tfm_sppy.problem.flight import Flight
from tfm_sppy.problem.forecast import Ensemble, Forecast, forecast_leaves
from tfm_sppy.problem.record import Record
from tfm_sppy.problem.route import stays
from tfm_sppy.problem.size_limits import MAX_NETWORK_PERIODS, MAX_RESOURCES

# Longitudes run on past 180, so that a shape across that meridian stays in one piece.
Longitude = Annotated[float, Field(strict=True, ge=-360, le=360)]
Latitude = Annotated[float, Field(strict=True, ge=-90, le=90)]
Polyline = Annotated[tuple[tuple[Longitude, Latitude], ...], FailFast(), Field(min_length=2)]


class Outline(Record):
    """Open lines, and the rings of polygons. A ring within another is a hole."""

    lines: Annotated[tuple[Polyline, ...], FailFast()] = ()
    rings: Annotated[tuple[Polyline, ...], FailFast()] = ()


class Use(NamedTuple):
    """A period in which a flight could take a slot."""

    period: int
    flight: str


def resource_names(steady: Mapping[str, int] | None, forecast: Forecast) -> list[str]:
    """A network's resources, with the uncertain ones first."""
    weather = next(forecast_leaves(forecast)).weather
    uncertain = weather.resources if isinstance(weather, Ensemble) else None
    return [*(uncertain or ()), *(steady or ())]


def spans_of_use(flights: Iterable[Flight]) -> dict[str, tuple[Use, Use]]:
    """The earliest and the latest use of each resource."""
    spans: dict[str, tuple[Use, Use]] = {}
    for flight in flights:
        early, late = -len(flight.early_costs), len(flight.late_costs)
        last_departure = flight.departure + len(flight.ground_costs) + len(flight.hold_costs)
        for route in flight.routes:
            soonest = stays(route.crossings, route.enroute, flight.departure, early)
            latest = stays(route.crossings, route.enroute, last_departure, late)
            for (name, first, periods), (_, last, _) in zip(soonest, latest, strict=True):
                span = spans.get(name)
                if not span or first < span[0].period or last + periods - 1 > span[1].period:
                    own = Use(first, flight.id), Use(last + periods - 1, flight.id)
                    spans[name] = (min(span[0], own[0]), max(span[1], own[1])) if span else own
    return spans


def check_resources(
    flights: Sequence[Flight], steady: Mapping[str, int], forecast: Forecast
) -> None:
    """Every resource needs one capacity, in every period in which it could be used."""
    spans, named = spans_of_use(flights), None
    for leaf in forecast_leaves(forecast):
        where = f"the forecast of branch {list(leaf.branch)}" if leaf.branch else "the forecast"
        if not isinstance(leaf.weather, Ensemble):
            raise ValueError(f"{where} is {leaf.weather.kind}, but a network needs an ensemble")
        own = leaf.weather.resources
        if own is None:
            raise ValueError(
                f"in a network, each member of {where} names each resource's capacities"
            )
        if odd := sorted(set(own) ^ set(own if named is None else named)):
            raise ValueError(f"the branches do not all name the resource {odd[0]!r}")
        named, covered = own, leaf.weather.covered
        for name in own:
            for use in spans.get(name, ()):
                if use.period not in covered:
                    span = f"periods {covered[0]} to {covered[-1]}" if covered else "no period"
                    raise ValueError(
                        f"flight {use.flight!r} could use {name!r} in period {use.period}, "
                        f"but {where} covers {span}"
                    )
    _check_names(spans, steady, named or ())
    uses = [use for span in spans.values() for use in span]
    if uses and max(uses).period - min(uses).period >= MAX_NETWORK_PERIODS:
        raise ValueError(
            f"flights {min(uses).flight!r} and {max(uses).flight!r} could use resources "
            f"{max(uses).period - min(uses).period:,} periods apart; "
            f"the limit is {MAX_NETWORK_PERIODS:,}"
        )


def _check_names(
    spans: Mapping[str, tuple[Use, Use]], steady: Mapping[str, int], uncertain: Sequence[str]
) -> None:
    if twice := [name for name in uncertain if name in steady]:
        raise ValueError(f"{twice[0]!r} has a capacity both at the top and in the members")
    known = {*steady, *uncertain}
    if len(known) > MAX_RESOURCES:
        raise ValueError(f"{len(known):,} is past the limit of {MAX_RESOURCES:,} resources")
    for name, (use, _) in spans.items():
        if name not in known:
            hint = spelling_hint(name, known)
            raise ValueError(f"flight {use.flight!r} crosses {name!r}, which has no capacity{hint}")


def spelling_hint(name: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name, if a known one is spelt much like it."""
    nearest = difflib.get_close_matches(name, sorted(known), n=1)
    return f"; did you mean {nearest[0]!r}?" if nearest else ""
