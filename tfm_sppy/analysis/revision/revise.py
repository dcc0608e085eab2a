"""Make the instance to solve now from an earlier one, its plan and what has been learnt.

What is left of a forecast at a later period.

What is left of the rotations and the limits once a plan has been followed up to some period.

What a revised instance needs to remember of the plan that was followed.
"""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from datetime import UTC
from typing import Any
from zoneinfo import ZoneInfo

from tfm_sppy.analysis.revision.remaining_flights import Remainder, follow_plan
from tfm_sppy.errors import InputError
from tfm_sppy.importing.account import Account, counted, listed
from tfm_sppy.importing.forecasts.by_period import Draw, ResourceRates
from tfm_sppy.importing.forecasts.rows import ForecastTable
from tfm_sppy.importing.forecasts.source import SectorClock, load_forecast, open_forecast
from tfm_sppy.importing.prepare import Prepared, prepared
from tfm_sppy.importing.tables.moments import AnyTime, moment_option
from tfm_sppy.importing.tables.reader import TableSource
from tfm_sppy.importing.timeline import MINUTE, ONE_DAY, Timeline, Window
from tfm_sppy.problem.capacity import Reserved
from tfm_sppy.problem.flight import Decision, Flight
from tfm_sppy.problem.forecast import Ensemble, Forecast, Markov, Member, Update, forecast_leaves
from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.links import Limit, Links, Rotation
from tfm_sppy.problem.plan import BranchPath, Plan, as_plans
from tfm_sppy.problem.resources import resource_names
from tfm_sppy.problem.result import Result
from tfm_sppy.problem.revision import (
    OriginalFlight,
    Revision,
    carried_over,
    fingerprint,
    original_flights,
)


def branch_taken(forecast: Forecast, branch: Sequence[int], period: int) -> Forecast:
    """The forecast down `branch`, which must settle every update before `period`."""
    for depth, index in enumerate(branch):
        if not isinstance(forecast, Update):
            after = f" after {','.join(map(str, branch[:depth]))}" if depth else ""
            raise InputError(f"--branch: the forecast has no update{after}")
        update = f"the update in period {forecast.period}"
        if forecast.period > period:
            raise InputError(f"--branch: {update} has not come by period {period}")
        if not 0 <= index < len(forecast.branches):
            raise InputError(f"--branch: {update} has branches 0 to {len(forecast.branches) - 1}")
        forecast = forecast.branches[index].forecast
    if isinstance(forecast, Update) and forecast.period < period:
        choices = (",".join(map(str, (*branch, i))) for i in (0, len(forecast.branches) - 1))
        raise InputError(
            f"the update in period {forecast.period} has come; "
            f"say how with --branch, from {' to '.join(choices)}"
        )
    return forecast


def from_period(forecast: Forecast, period: int) -> Forecast:
    """Drop the past, and count periods from `period`. The weather so far is not looked at."""
    if isinstance(forecast, Update):
        branches = tuple(
            branch.model_copy(update={"forecast": from_period(branch.forecast, period)})
            for branch in forecast.branches
        )
        return Update(period=forecast.period - period + 1, branches=branches)
    past = min(max(period - forecast.first_period, 0), len(forecast.covered))
    changes: dict[str, object] = {"first_period": forecast.first_period + past - period + 1}
    if isinstance(forecast, Ensemble):
        changes["members"] = tuple(
            member.model_copy(update={"capacity": _without(past, member)})
            for member in forecast.members
        )
    else:
        changes["periods"] = forecast.periods[past:]
    if isinstance(forecast, Markov):
        changes["initial"] = _chances_after(forecast, past)
    return forecast.model_copy(update=changes)


def _without(past: int, member: Member) -> tuple[int, ...] | dict[str, tuple[int, ...]]:
    if isinstance(member.capacity, dict):
        return {resource: own[past:] for resource, own in member.capacity.items()}
    return member.capacity[past:]


def _chances_after(weather: Markov, steps: int) -> tuple[float, ...]:
    chances = weather.initial
    for _ in range(steps):
        chances = tuple(
            sum(chance * move for chance, move in zip(chances, into_state, strict=True))
            for into_state in zip(*weather.transition, strict=True)
        )
    return chances


_MOST_WARNINGS = 5


def remaining_rotations(instance: Instance, kept: Collection[str]) -> tuple[Rotation, ...]:
    """Return the rotations with only the flights whose ids are kept."""
    rotations = []
    for rotation in instance.rotations:
        turns = zip(rotation.flights, (*rotation.turns, 0), strict=True)
        if left := {name: turn for name, turn in turns if name in kept}:
            changes = {"flights": tuple(left), "turns": tuple(left.values())[:-1]}
            rotations.append(rotation.model_copy(update=changes))
    return tuple(rotations)


def remaining_limits(
    instance: Instance, left: Remainder, in_force: Sequence[Plan], account: Account
) -> tuple[Limit, ...]:
    """Lower each limit by what has been used, but not below what the plan in force still needs.

    Args:
        instance: The instance that is being revised.
        left: Its remaining flights, and what is settled.
        in_force: The plans of the remaining flights.
        account: Hears of the limits that are lowered, and of those that have to be raised.
    """
    if not instance.limits:
        return ()
    kept = {flight.id for flight in left.flights}
    limits = [limit.among(kept) for limit in instance.limits]
    used = Links(instance).used(left.settled)
    remaining = Links(
        instance.model_copy(update={"flights": left.flights, "rotations": (), "limits": limits})
    )
    by_branch = (remaining.used([entry.decision for entry in plan.flights]) for plan in in_force)
    needed = [max(amounts) for amounts in zip(*by_branch, strict=True)]
    raised = [
        f"raised {limit.label(i)} by {total - limit.at_most:,.12g}, "
        f"as the plan in force now needs {total:,.12g} in all"
        for i, limit in enumerate(limits)
        if not limit.allows(total := used[i] + needed[i])
    ]
    account.warnings += raised[:_MOST_WARNINGS]
    if len(raised) > _MOST_WARNINGS:
        account.warnings.append(f"raised {counted(len(raised) - _MOST_WARNINGS, 'more limit')}")
    if lowered := sum(amount > 0 for amount in used):
        account.notes.append(f"Took what has been used off {counted(lowered, 'limit')}.")
    return tuple(
        limit.model_copy(update={"at_most": max(limit.at_most - spent, least)})
        for limit, spent, least in zip(limits, used, needed, strict=True)
    )


def remaining_plan(
    instance: Instance,
    plans: Sequence[Plan],
    source: str,
    branch: BranchPath,
    left: Remainder,
) -> Revision:
    """Count the plans and the original schedule from a later period.

    Args:
        instance: The instance that is being revised.
        plans: The plans that have been followed.
        source: The fingerprint of their result.
        branch: How the updates so far came out.
        left: The flights of the revised instance, and their orders.
    """
    shift, decisions, flights = left.period - 1, left.followed, left.flights
    place = {flight.id: i for i, flight in enumerate(instance.flights)}
    leaves = [
        leaf for leaf in forecast_leaves(instance.forecast) if leaf.branch[: len(branch)] == branch
    ]
    leaves.sort(key=lambda leaf: -leaf.probability)

    def order(flight: Flight, old_plan: Sequence[Decision]) -> Decision:
        if flight.airborne:
            return flight.scheduled
        trip = old_plan[place[flight.id]]
        return trip and trip._replace(
            departure=trip.departure - shift, arrival=trip.arrival - shift
        )

    def moved_flights() -> Iterator[OriginalFlight]:
        originals = original_flights(instance)
        for flight in flights:
            old = instance.flights[place[flight.id]]
            first = originals.get(flight.id) or _as_scheduled(old)
            changes: dict[str, object] = {
                "departure": first.departure - shift,
                "arrival": first.arrival - shift,
            }
            if flight.airborne and (trip := decisions[leaves[0].branch][place[flight.id]]):
                changes["speed_change"] = first.speed_change + old.speed_change(trip)
                changes["route"] = trip.route or first.route
            if (original := first.model_copy(update=changes)) != _as_scheduled(flight):
                yield original

    # One plan that served every branch stays one plan.
    kept = (
        {leaf.branch[len(branch) :]: leaf for leaf in leaves}
        if plans[0].branch
        else {(): leaves[0]}
    )
    in_force = (
        plan
        for path, leaf in kept.items()
        for plan in as_plans(flights, {path: [order(f, decisions[leaf.branch]) for f in flights]})
    )
    return Revision(
        source=source, plan_in_force=tuple(in_force), original_schedule=tuple(moved_flights())
    )


def _as_scheduled(flight: Flight) -> OriginalFlight:
    return OriginalFlight(id=flight.id, departure=flight.departure, arrival=flight.arrival)


def revise(
    instance: Instance,
    result: Result,
    *,
    now: AnyTime | None = None,
    period: int | None = None,
    forecast: TableSource | Forecast | None = None,
    draw: Draw = "period",
    forecast_columns: str | Mapping[str, str] = "",
    branch: Sequence[int] = (),
    holding: Collection[str] = (),
    reopen_cancellations: bool = False,
) -> Prepared:
    """Make the instance that is left once `result` has been followed until `now` or `period`.

    That time is period 1 of the new instance, which remembers the plan in force and the original
    schedule. Its rotations go on from where each aircraft is, and its limits are what is left.

    Args:
        instance: The instance that was solved.
        result: The result whose plan has been followed.
        now: The time now. A time within a period is rounded up to the next.
        period: The period that begins now, in place of `now`.
        forecast: A new table of rates, or a forecast whose periods count from the new period 1.
            Without one, the old forecast goes on.
        draw: How to read a table, as in an import.
        branch: How each update so far came out.
        holding: The flights that have reached the sector and still wait to enter. The later
            flights of their aircraft are delayed or cancelled as need be.
        reopen_cancellations: Whether a cancellation is final only once the flight was due to leave.
        forecast_columns: The table's own names for its columns, as in an import.

    Returns:
        The revised instance, with notes on what was kept and warnings of what was assumed.

    Raises:
        InputError: The result is not this instance's, or an argument does not fit it.
    """
    period = _new_first_period(instance, now, period)
    plans = carried_over(instance, result).plans
    # One plan and a new forecast leave nothing that depends on how the old updates came out.
    if forecast is None or branch or len(plans) > 1:
        followed = branch_taken(instance.forecast, branch, period)
        forecast = from_period(followed, period) if forecast is None else forecast
    left = follow_plan(instance, plans, period, tuple(branch), holding, reopen_cancellations)
    start, timeline = instance.clock(period), _timeline(instance, period)
    account = _account(left, f"{start:%Y-%m-%d %H:%M}" if start else f"the old period {period}")
    if result.constraints:
        account.warnings.append(
            "the instance does not keep the plan's own constraints, so give them to solve again: "
            f"{listed(result.constraints, 5)}"
        )
    zone = timeline.zone if timeline and start and start.tzinfo else None
    clock = SectorClock(timeline, _arrival_window(left, timeline), zone) if timeline else None
    revision = remaining_plan(instance, plans, fingerprint(result), tuple(branch), left)
    fields: dict[str, Any] = dict(instance) | {
        "version": 3,
        "start": timeline.local_start if timeline and zone else start,
        "spent_cost": instance.spent_cost + left.spent_cost,
        "flights": left.flights,
        "rotations": remaining_rotations(instance, {flight.id for flight in left.flights}),
        "limits": remaining_limits(instance, left, revision.plan_in_force, account),
        "revision": revision,
    }
    source = open_forecast(forecast, forecast_columns) if clock else forecast
    if instance.is_network and isinstance(source, ForecastTable) and clock:
        fields |= _network_forecast(instance, source, draw, left, clock, account)
    else:
        fields["forecast"] = load_forecast(source, draw, left.flights, clock, account)
    resources = resource_names(fields["capacity"], fields["forecast"])
    fields["reserved"] = _still_reserved(instance, left, resources)
    account.notes.append(f"Cost already spent: {fields['spent_cost']:,.2f}.")
    return prepared(fields, forecast, account)


def _still_reserved(
    instance: Instance, left: Remainder, resources: Iterable[str]
) -> Reserved | None:
    """The reserved slots that are not past, and those of the stays that are under way."""
    earlier = instance.reserved.counts() if instance.reserved else {}
    slots = Counter({(name, at - left.period + 1): count for (name, at), count in earlier.items()})
    slots += left.under_way
    # A new forecast need not name the resources that no remaining flight crosses.
    known = {None, *resources}
    return Reserved.from_counts(
        {(name, at): count for (name, at), count in slots.items() if at >= 1 and name in known}
    )


def _network_forecast(
    instance: Instance,
    table: ForecastTable,
    draw: Draw,
    left: Remainder,
    clock: SectorClock,
    account: Account,
) -> dict[str, object]:
    """A steady resource that the table does not name keeps its capacity."""
    if not table.names_resources:
        raise InputError(f"{table.header.name}: a network's table needs a resource column")
    # Only a network needs shapely and pyproj, which are slow to load.
    from tfm_sppy.importing.airspace.lookup import check_against_instance

    rates = ResourceRates.read(table, draw, clock.arrivals, clock.zone, account)
    check_against_instance(rates.rows, instance, account)
    steady, ensemble = rates.capacities(left.flights, clock.timeline, account)
    steady |= {
        name: room for name, room in (instance.capacity or {}).items() if name not in rates.rows
    }
    known = {*steady, *rates.rows}
    outlines = {name: own for name, own in (instance.outlines or {}).items() if name in known}
    return {"capacity": steady, "forecast": ensemble, "outlines": outlines or None}


def _timeline(instance: Instance, first_period: int) -> Timeline | None:
    start = instance.clock(first_period)
    if start is None:
        return None
    zone = ZoneInfo(instance.timezone) if instance.timezone else start.tzinfo or UTC
    return Timeline(start.replace(tzinfo=start.tzinfo or zone), zone, instance.period_minutes)


def _arrival_window(left: Remainder, timeline: Timeline) -> Window:
    arrivals = [flight.arrival for flight in left.flights]
    return Window(timeline.wall(min(arrivals)), timeline.wall(max(arrivals) + 1))


def _new_first_period(instance: Instance, now: AnyTime | None, period: int | None) -> int:
    """The plan stands until the next period begins, so a time within one is rounded up."""
    if (now is None) == (period is None):
        raise InputError("give either --now or --period")
    if now is None:
        assert period is not None
        return period
    timeline = _timeline(instance, 1)
    if timeline is None:
        raise InputError("--now: the instance has no start, and so no clock; give --period")
    moment = moment_option("--now", now)
    days = (timeline.wall(1).date() + shift * ONE_DAY for shift in range(-1, 3))
    instants = {moment.instant(day, timeline.zone) for day in days}
    periods = sorted(timeline.locate(at - MINUTE)[0] + 1 for at in instants if at >= timeline.start)
    fitting = [found for found in periods if found < instance.periods.stop]
    if len(fitting) != 1:
        span = Window(timeline.wall(1), timeline.wall(instance.periods.stop))
        fault = "comes twice, so give its date too," if fitting else "does not come"
        raise InputError(f"--now: {now} {fault} in the plan's time, {span}")
    return fitting[0]


def _account(left: Remainder, start: str) -> Account:
    airborne = sum(flight.airborne for flight in left.flights)
    account = Account()
    account.notes += [
        f"Period 1 is now {start}.",
        f"Kept {counted(len(left.flights), 'flight')}: {airborne:,} in the air and "
        f"{len(left.flights) - airborne:,} on the ground.",
        f"Left out {len(left.cancelled):,} cancelled and {len(left.arrived):,} already there.",
    ]
    if left.awaited:
        account.notes.append(
            f"Of those in the air, {len(left.awaited):,} need no more slots or have landed, "
            "and are kept until their aircraft are ready again."
        )
    if left.passed_on:
        account.warnings.append(
            f"delayed or cancelled, as their aircraft is holding: {listed(left.passed_on, 5)}"
        )
    if left.past_bound:
        account.warnings.append(
            "allowed a longer ground delay, as they cannot be cancelled instead: "
            f"{listed(left.past_bound, 5)}"
        )
    if left.may_be_holding:
        account.warnings.append(
            f"taken to have entered, unless named in --holding: {listed(left.may_be_holding, 5)}"
        )
    if left.levelled:
        account.warnings.append(
            "waiting longer would have cost less than is already spent, and now costs nothing, "
            f"for {listed(left.levelled, 5)}"
        )
    return account
