"""A network's resources: their names, their shapes, and the periods in which they are used.

A resource is anything with a capacity in each period, such as a sector or an airport's arrivals.
"""

import difflib
from collections.abc import Container, Iterable, Mapping, Sequence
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
    """The shape of a resource, in points of longitude and latitude. It is no part of the model.

    Attributes:
        lines: The lines that make up the resource.
        rings: The boundaries of its polygons. A ring within another is a hole.
    """

    lines: Annotated[tuple[Polyline, ...], FailFast()] = ()
    rings: Annotated[tuple[Polyline, ...], FailFast()] = ()


class Use(NamedTuple):
    """A period in which a flight could take a slot at a resource, and that flight's id."""

    period: int
    flight: str


_Spans = Mapping[str, tuple[Use, Use]]


def resource_names(constant: Mapping[str, int] | None, forecast: Forecast) -> list[str]:
    """List the resources that the forecast names, and then those of constant capacity."""
    weather = next(forecast_leaves(forecast)).weather
    uncertain = weather.resources if isinstance(weather, Ensemble) else None
    return [*(uncertain or ()), *(constant or ())]


def spans_of_use(flights: Iterable[Flight]) -> dict[str, tuple[Use, Use]]:
    """Return the earliest and the latest use that the flights could make of each resource."""
    spans: dict[str, tuple[Use, Use]] = {}
    for flight in flights:
        early, late = -len(flight.early_costs), len(flight.late_costs)
        # The longest hold delays every crossing as much as a later departure would.
        last_departure = flight.departure + len(flight.ground_costs) + len(flight.hold_costs)
        for route in flight.routes:
            soonest = stays(route.crossings, route.enroute, flight.departure, early)
            latest = stays(route.crossings, route.enroute, last_departure, late)
            for (name, first, periods), (_, last_entry, _) in zip(soonest, latest, strict=True):
                last = last_entry + periods - 1
                span = spans.get(name)
                if span is None:
                    spans[name] = Use(first, flight.id), Use(last, flight.id)
                elif first < span[0].period or last > span[1].period:
                    spans[name] = (
                        min(span[0], Use(first, flight.id)),
                        max(span[1], Use(last, flight.id)),
                    )
    return spans


def periods_of_use(flights: Iterable[Flight], resources: Container[str] | None = None) -> range:
    """Return the periods from the first to the last possible use of some resources, or of any."""
    periods = [
        use.period
        for name, span in spans_of_use(flights).items()
        if resources is None or name in resources
        for use in span
    ]
    return range(min(periods, default=1), max(periods, default=0) + 1)


def check_resources(
    flights: Sequence[Flight], constant: Mapping[str, int], forecast: Forecast
) -> None:
    """Check that each resource has one capacity in every period in which it could be used.

    Args:
        flights: The network's flights.
        constant: The resources whose capacity is constant.
        forecast: The forecast, whose members name the other resources.

    Raises:
        ValueError: A capacity is missing or is given twice, a leaf of the forecast is not an
            ensemble, or the network is past a size limit.
    """
    spans = spans_of_use(flights)
    uncertain: list[str] | None = None
    for leaf in forecast_leaves(forecast):
        where = f"the forecast of branch {list(leaf.branch)}" if leaf.branch else "the forecast"
        if not isinstance(leaf.weather, Ensemble):
            raise ValueError(f"{where} is {leaf.weather.kind}, but a network needs an ensemble")
        names = leaf.weather.resources
        if names is None:
            raise ValueError(
                f"in a network, each member of {where} names each resource's capacities"
            )
        if uncertain is not None and (unshared := set(names) ^ set(uncertain)):
            raise ValueError(f"the branches do not all name the resource {min(unshared)!r}")
        uncertain = names
        _check_covered(spans, names, leaf.weather.covered, where)
    _check_names(spans, constant, uncertain or ())
    _check_horizon(spans)


def spelling_hint(name: str, known: Iterable[str]) -> str:
    """Return "; did you mean ...?" if a known name is close to this one, and otherwise ""."""
    nearest = difflib.get_close_matches(name, sorted(known), n=1)
    return f"; did you mean {nearest[0]!r}?" if nearest else ""


def _check_covered(spans: _Spans, names: Sequence[str], covered: range, where: str) -> None:
    for name in names:
        for use in spans.get(name, ()):
            if use.period not in covered:
                span = f"periods {covered[0]} to {covered[-1]}" if covered else "no period"
                raise ValueError(
                    f"flight {use.flight!r} could use {name!r} in period {use.period}, "
                    f"but {where} covers {span}"
                )


def _check_names(spans: _Spans, constant: Mapping[str, int], uncertain: Sequence[str]) -> None:
    if repeated := [name for name in uncertain if name in constant]:
        raise ValueError(f"{repeated[0]!r} has a capacity both at the top and in the members")
    known = {*constant, *uncertain}
    if len(known) > MAX_RESOURCES:
        raise ValueError(f"{len(known):,} is past the limit of {MAX_RESOURCES:,} resources")
    for name, (use, _) in spans.items():
        if name not in known:
            hint = spelling_hint(name, known)
            raise ValueError(f"flight {use.flight!r} crosses {name!r}, which has no capacity{hint}")


def _check_horizon(spans: _Spans) -> None:
    if not spans:
        return
    uses = [use for span in spans.values() for use in span]
    first, last = min(uses), max(uses)
    if last.period - first.period >= MAX_NETWORK_PERIODS:
        raise ValueError(
            f"flights {first.flight!r} and {last.flight!r} could use resources "
            f"{last.period - first.period:,} periods apart; the limit is {MAX_NETWORK_PERIODS:,}"
        )
