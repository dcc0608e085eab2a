"""Make the instance to solve now from an earlier one, its plan, and what has been learnt since.

The plan is followed up to the present, which becomes period 1. `remaining_flights.py` says what is
then left of each flight. This module does the same for the other parts of an instance: the
forecast, the reserved slots, the rotations, the limits, and the plan itself, which the new instance
remembers as its plan in force.
"""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from datetime import UTC
from typing import Any
from zoneinfo import ZoneInfo

from tfm_sppy.analysis.revision.remaining_flights import Remainder, follow_plan
from tfm_sppy.errors import InputError
from tfm_sppy.importing.account import Account
from tfm_sppy.importing.forecasts.by_period import Draw, ResourceRates
from tfm_sppy.importing.forecasts.rows import ForecastTable
from tfm_sppy.importing.forecasts.source import SectorClock, load_forecast, open_forecast
from tfm_sppy.importing.prepare import Prepared, validate_instance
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
from tfm_sppy.wording import counted, listed

_MAX_LISTED = 5
"""Warnings name at most this many flights, limits or constraints of one kind."""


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
        now: The time now. A time within a period is rounded up to the start of the next.
        period: The period that begins now, in place of `now`.
        forecast: A new table of rates, or a forecast whose periods count from the new period 1.
            Without one, the old forecast goes on.
        draw: Whether a table's rates are drawn anew in each "period" or once for each "span", as
            in an import.
        forecast_columns: The table's own names for its columns, as in an import.
        branch: For each update of the forecast so far, the index of the branch that came true.
        holding: The ids of the flights that have reached the sector and still wait to enter. The
            later flights of their aircraft are delayed or cancelled as need be.
        reopen_cancellations: Whether a cancellation is final only once the flight was due to leave.

    Returns:
        The revised instance, with notes on what was kept and warnings of what was assumed.

    Raises:
        InputError: The result is not this instance's, or an argument does not fit it, or no flight
            is left to plan.
    """
    period = _new_first_period(instance, now, period)
    branch = tuple(branch)
    plans = carried_over(instance, result).plans
    # With one plan and a new forecast, nothing depends on how the old updates came out.
    if forecast is None or branch or len(plans) > 1:
        old_forecast = _forecast_in_branch(instance.forecast, branch, period)
        if forecast is None:
            forecast = _forecast_from(old_forecast, period)
    remainder = follow_plan(instance, plans, period, branch, holding, reopen_cancellations)
    account = _describe(instance, result, remainder)

    start = instance.clock(period)
    timeline = _timeline(instance, period)
    zone = timeline.zone if timeline and start and start.tzinfo else None
    clock = SectorClock(timeline, _arrival_window(remainder, timeline), zone) if timeline else None
    revision = _remaining_plan(instance, plans, fingerprint(result), branch, remainder)
    fields: dict[str, Any] = dict(instance) | {
        "version": 3,
        "start": timeline.local_start if timeline and zone else start,
        "spent_cost": instance.spent_cost + remainder.spent_cost,
        "flights": remainder.flights,
        "rotations": _remaining_rotations(instance, remainder),
        "limits": _remaining_limits(instance, remainder, revision.plan_in_force, account),
        "revision": revision,
    }
    source = open_forecast(forecast, forecast_columns) if clock else forecast
    if instance.is_network and isinstance(source, ForecastTable) and clock:
        fields |= _network_forecast(instance, source, draw, remainder, clock, account)
    else:
        fields["forecast"] = load_forecast(source, draw, remainder.flights, clock, account)
    resources = resource_names(fields["capacity"], fields["forecast"])
    fields["reserved"] = _remaining_reserved(instance, remainder, resources)
    account.notes.append(f"Cost already spent: {fields['spent_cost']:,.2f}.")
    return validate_instance(fields, forecast, account)


def _describe(instance: Instance, result: Result, remainder: Remainder) -> Account:
    """Return notes on what became of the flights, and warnings of what had to be assumed."""
    start = instance.clock(remainder.period)
    when = f"{start:%Y-%m-%d %H:%M}" if start else f"the old period {remainder.period}"
    airborne = sum(flight.airborne for flight in remainder.flights)
    account = Account()
    account.notes += [
        f"Period 1 is now {when}.",
        f"Kept {counted(len(remainder.flights), 'flight')}: {airborne:,} in the air and "
        f"{len(remainder.flights) - airborne:,} on the ground.",
        f"Left out {len(remainder.cancelled):,} cancelled "
        f"and {len(remainder.arrived):,} already there.",
    ]
    if remainder.kept_for_turn:
        account.notes.append(
            f"Of those in the air, {len(remainder.kept_for_turn):,} need no more slots or have "
            "landed, and are kept until their aircraft are ready again."
        )
    names_by_warning = {
        "delayed or cancelled, as their aircraft is holding:": remainder.passed_on,
        "allowed a longer ground delay, as they cannot be cancelled instead:": remainder.past_bound,
        "taken to have entered, unless named in --holding:": remainder.may_be_holding,
        "waiting longer would have cost less than is already spent, "
        "and now costs nothing, for": remainder.not_refunded,
        "the instance does not keep the plan's own constraints, "
        "so give them to solve again:": result.constraints,
    }
    for warning, names in names_by_warning.items():
        if names:
            account.warnings.append(f"{warning} {listed(names, _MAX_LISTED)}")
    return account


# The clock


def _new_first_period(instance: Instance, now: AnyTime | None, period: int | None) -> int:
    """Return the old number of the first period that begins at or after the present time."""
    if (now is None) == (period is None):
        raise InputError("give either --now or --period")
    if now is None:
        assert period is not None
        return period
    timeline = _timeline(instance, 1)
    if timeline is None:
        raise InputError("--now: the instance has no start, and so no clock; give --period")
    moment = moment_option("--now", now)
    # A time without a date may be on any day near the plan's first.
    days = (timeline.wall_clock(1).date() + shift * ONE_DAY for shift in range(-1, 3))
    instants = {moment.instant(day, timeline.zone) for day in days}
    periods = sorted(timeline.locate(at - MINUTE)[0] + 1 for at in instants if at >= timeline.start)
    plan_end = instance.periods.stop
    within_plan = [candidate for candidate in periods if candidate < plan_end]
    if len(within_plan) != 1:
        span = Window(timeline.wall_clock(1), timeline.wall_clock(plan_end))
        fault = "comes twice, so give its date too," if within_plan else "does not come"
        raise InputError(f"--now: {now} {fault} in the plan's time, {span}")
    return within_plan[0]


def _timeline(instance: Instance, first_period: int) -> Timeline | None:
    """Return the timeline whose period 1 is `first_period`, if the instance has a clock."""
    start = instance.clock(first_period)
    if start is None:
        return None
    zone = ZoneInfo(instance.timezone) if instance.timezone else start.tzinfo or UTC
    return Timeline(start.replace(tzinfo=start.tzinfo or zone), zone, instance.period_minutes)


def _arrival_window(remainder: Remainder, timeline: Timeline) -> Window:
    arrivals = [flight.arrival for flight in remainder.flights]
    return Window(timeline.wall_clock(min(arrivals)), timeline.wall_clock(max(arrivals) + 1))


# The forecast and the capacities


def _forecast_in_branch(forecast: Forecast, branch: BranchPath, period: int) -> Forecast:
    """Return the forecast at the end of `branch`, which must settle the updates before `period`."""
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
        first, last = (",".join(map(str, (*branch, i))) for i in (0, len(forecast.branches) - 1))
        raise InputError(
            f"the update in period {forecast.period} has come; "
            f"say how with --branch, from {first} to {last}"
        )
    return forecast


def _forecast_from(forecast: Forecast, period: int) -> Forecast:
    """Drop a forecast's past, and make `period` its period 1. The weather so far is not used."""
    if isinstance(forecast, Update):
        branches = tuple(
            branch.model_copy(update={"forecast": _forecast_from(branch.forecast, period)})
            for branch in forecast.branches
        )
        return Update(period=forecast.period - period + 1, branches=branches)
    past_periods = min(max(period - forecast.first_period, 0), len(forecast.covered))
    changes: dict[str, object] = {"first_period": forecast.first_period + past_periods - period + 1}
    if isinstance(forecast, Ensemble):
        changes["members"] = tuple(_member_after(old, past_periods) for old in forecast.members)
    else:
        changes["periods"] = forecast.periods[past_periods:]
    if isinstance(forecast, Markov):
        changes["initial"] = _state_probabilities_after(forecast, past_periods)
    return forecast.model_copy(update=changes)


def _member_after(member: Member, periods: int) -> Member:
    """Return an ensemble's member without its first so many periods."""
    if isinstance(member.capacity, dict):
        by_resource = {resource: slots[periods:] for resource, slots in member.capacity.items()}
        return member.model_copy(update={"capacity": by_resource})
    return member.model_copy(update={"capacity": member.capacity[periods:]})


def _state_probabilities_after(weather: Markov, steps: int) -> tuple[float, ...]:
    probabilities = weather.initial
    for _ in range(steps):
        probabilities = tuple(
            sum(before * move for before, move in zip(probabilities, into_state, strict=True))
            for into_state in zip(*weather.transition, strict=True)
        )
    return probabilities


def _network_forecast(
    instance: Instance,
    table: ForecastTable,
    draw: Draw,
    remainder: Remainder,
    clock: SectorClock,
    account: Account,
) -> dict[str, object]:
    """Read a network's new table into the fields of an instance."""
    if not table.names_resources:
        raise InputError(f"{table.header.name}: a network's table needs a resource column")
    # Only a network needs shapely and pyproj, which are slow to load.
    from tfm_sppy.importing.airspace.lookup import check_against_instance

    rates = ResourceRates.read(table, draw, clock.arrivals, clock.zone, account)
    check_against_instance(rates.rows, instance, account)
    constant, ensemble = rates.capacities(remainder.flights, clock.timeline, account)
    # A resource of constant capacity that the table does not name keeps that capacity.
    constant |= {
        name: slots for name, slots in (instance.capacity or {}).items() if name not in rates.rows
    }
    resources = {*constant, *rates.rows}
    outlines = {
        name: outline for name, outline in (instance.outlines or {}).items() if name in resources
    }
    return {"capacity": constant, "forecast": ensemble, "outlines": outlines or None}


def _remaining_reserved(
    instance: Instance, remainder: Remainder, resources: Iterable[str]
) -> Reserved | None:
    """Reserve the slots that were reserved and are not past, and those of stays under way."""
    shift = remainder.period - 1
    earlier = instance.reserved.counts() if instance.reserved else {}
    slots = Counter({(name, period - shift): count for (name, period), count in earlier.items()})
    slots += remainder.under_way
    # A new forecast need not name the resources that no remaining flight crosses. A single
    # sector's name is None.
    names = {None, *resources}
    return Reserved.from_counts(
        {
            (name, period): count
            for (name, period), count in slots.items()
            if period >= 1 and name in names
        }
    )


# The rotations and the limits


def _remaining_rotations(instance: Instance, remainder: Remainder) -> tuple[Rotation, ...]:
    """Return the rotations with only the flights that remain."""
    remaining_ids = {flight.id for flight in remainder.flights}
    rotations = []
    for rotation in instance.rotations:
        legs = zip(rotation.flights, (*rotation.turns, 0), strict=True)
        if turn_after := {name: turn for name, turn in legs if name in remaining_ids}:
            changes = {"flights": tuple(turn_after), "turns": tuple(turn_after.values())[:-1]}
            rotations.append(rotation.model_copy(update=changes))
    return tuple(rotations)


def _remaining_limits(
    instance: Instance, remainder: Remainder, in_force: Sequence[Plan], account: Account
) -> tuple[Limit, ...]:
    """Lower each limit by what has been used, but not below what the plan in force still needs."""
    if not instance.limits:
        return ()
    remaining_ids = {flight.id for flight in remainder.flights}
    limits = [limit.among(remaining_ids) for limit in instance.limits]
    used = Links(instance).used(remainder.settled)
    changes = {"flights": remainder.flights, "rotations": (), "limits": limits}
    links = Links(instance.model_copy(update=changes))
    by_branch = (links.used([entry.decision for entry in plan.flights]) for plan in in_force)
    needed = [max(amounts) for amounts in zip(*by_branch, strict=True)]

    raised = [
        f"raised {limit.label(i)} by {total - limit.at_most:,.12g}, "
        f"as the plan in force now needs {total:,.12g} in all"
        for i, limit in enumerate(limits)
        if not limit.allows(total := used[i] + needed[i])
    ]
    account.warnings += raised[:_MAX_LISTED]
    if len(raised) > _MAX_LISTED:
        account.warnings.append(f"raised {counted(len(raised) - _MAX_LISTED, 'more limit')}")
    if lowered := sum(amount > 0 for amount in used):
        account.notes.append(f"Took what has been used off {counted(lowered, 'limit')}.")
    return tuple(
        limit.model_copy(update={"at_most": max(limit.at_most - used[i], needed[i])})
        for i, limit in enumerate(limits)
    )


# The plan in force


def _remaining_plan(
    instance: Instance, plans: Sequence[Plan], source: str, branch: BranchPath, remainder: Remainder
) -> Revision:
    """Return the plan in force and the original schedule, counted from the new period 1.

    `source` is the fingerprint of the result that `plans` come from.
    """
    shift = remainder.period - 1
    position = {flight.id: i for i, flight in enumerate(instance.flights)}
    leaves = [
        leaf for leaf in forecast_leaves(instance.forecast) if leaf.branch[: len(branch)] == branch
    ]
    leaves.sort(key=lambda leaf: -leaf.probability)
    likeliest_plan = remainder.followed[leaves[0].branch]

    def order(flight: Flight, old_plan: Sequence[Decision]) -> Decision:
        if flight.airborne:
            return flight.scheduled
        trip = old_plan[position[flight.id]]
        return trip and trip._replace(
            departure=trip.departure - shift, arrival=trip.arrival - shift
        )

    if plans[0].branch:
        old_plans = {leaf.branch[len(branch) :]: remainder.followed[leaf.branch] for leaf in leaves}
    else:
        old_plans = {(): likeliest_plan}  # One plan that served every branch stays one plan.
    # The plans are converted one by one, so that the likeliest stays first.
    in_force: list[Plan] = []
    for path, old_plan in old_plans.items():
        orders = [order(flight, old_plan) for flight in remainder.flights]
        in_force += as_plans(remainder.flights, {path: orders})
    originals = _original_schedule(instance, remainder, likeliest_plan)
    return Revision(
        source=source, plan_in_force=tuple(in_force), original_schedule=tuple(originals)
    )


def _original_schedule(
    instance: Instance, remainder: Remainder, old_plan: Sequence[Decision]
) -> Iterator[OriginalFlight]:
    """Yield the first schedule of each remaining flight whose schedule now differs from it."""
    shift = remainder.period - 1
    position = {flight.id: i for i, flight in enumerate(instance.flights)}
    earlier_originals = original_flights(instance)
    for flight in remainder.flights:
        old_flight = instance.flights[position[flight.id]]
        original = earlier_originals.get(flight.id) or _as_scheduled(old_flight)
        changes: dict[str, object] = {
            "departure": original.departure - shift,
            "arrival": original.arrival - shift,
        }
        if flight.airborne and (trip := old_plan[position[flight.id]]):
            changes["speed_change"] = original.speed_change + old_flight.speed_change(trip)
            changes["route"] = trip.route or original.route
        if (shifted := original.model_copy(update=changes)) != _as_scheduled(flight):
            yield shifted


def _as_scheduled(flight: Flight) -> OriginalFlight:
    return OriginalFlight(id=flight.id, departure=flight.departure, arrival=flight.arrival)
