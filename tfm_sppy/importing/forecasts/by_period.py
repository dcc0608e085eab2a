"""Lay a forecast table out over periods, as independent weather or as an ensemble.

Match a forecast table's spans to periods, and hourly rates to whole slots.

The two readings of a span with several rates: a draw in each period, or one for the span.

Lay a forecast table with a `resource` column out as a network's capacities.
"""

import math
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime, tzinfo
from functools import cached_property
from itertools import pairwise, product
from typing import Literal, NamedTuple, Self, get_args

from pydantic import ValidationError

from tfm_sppy.errors import InputError
from tfm_sppy.files.explain import explain
from tfm_sppy.importing.account import Account, at_lines, counted
from tfm_sppy.importing.forecasts.rows import ForecastTable, RateRow, read_rate_rows
from tfm_sppy.importing.tables.table import Table
from tfm_sppy.importing.timeline import MINUTE, Timeline, Window
from tfm_sppy.problem.flight import Flight
from tfm_sppy.problem.forecast import Ensemble, Independent, IndependentPeriod, Member
from tfm_sppy.problem.resources import spans_of_use
from tfm_sppy.problem.size_limits import MAX_FILE_BYTES, MAX_MEMBERS, MAX_PERIODS

Spans = dict[Window | None, list[RateRow]]

_ROUNDING = 1e-9


def group_by_span(rows: Sequence[RateRow]) -> Spans:
    spans: Spans = {}
    for row in rows:
        spans.setdefault(row.span, []).append(row)
    for earlier, later in pairwise(sorted(filter(None, spans))):
        if later.opens < earlier.closes:
            raise spans[later][0].row.fault(
                f"{later} overlaps {earlier} on line {spans[earlier][0].row.line}; "
                "the states of one span need the same from and to"
            )
    return spans


def rows_at(spans: Spans, begins: datetime, minutes: int, account: Account) -> list[RateRow]:
    """The rows for the middle of a period, which are none if the table leaves it uncovered."""
    middle = begins + minutes * MINUTE / 2
    for span, rows in spans.items():
        if span and span.holds(middle):
            return rows
    if None in spans:
        return spans[None]
    # Delays run past the end of a table that lists the hours of one day.
    for span, rows in spans.items():
        if span and not rows[0].dated and any(span.shifted(d).holds(middle) for d in (-1, 1)):
            news = f"the forecast has no row for other times, so {span} repeats on {middle.date()}"
            if news not in account.warnings:
                account.warnings.append(news)
            return rows
    return []


def slots(hourly_rate: float, begins: datetime, minutes: int) -> int:
    """Round the running total since midnight, so that each clock hour sums to the rate."""
    elapsed = begins.hour * 60 + begins.minute
    before, after = (hourly_rate * m / 60 + _ROUNDING for m in (elapsed, elapsed + minutes))
    return math.floor(after) - math.floor(before)


Draw = Literal["period", "span"]

NOTHING_TO_DRAW = "--draw span changes nothing, as only a table without members has spans to draw"

# The most that a member's period takes in an instance file, which has to be read again.
_BYTES_PER_CAPACITY = 5


class SpanPeriod(NamedTuple):
    span: Hashable
    """The same for all periods that share a draw."""
    states: IndependentPeriod


class Combination(NamedTuple):
    """One state of every span."""

    probability: float
    capacities: list[tuple[int, ...]]
    """For each resource, its capacity in each period."""


def check_draw(draw: Draw) -> None:
    if draw not in get_args(Draw):
        raise InputError(f"--draw: should be period or span, but is {draw!r}")


def combinations(resources: Sequence[Sequence[SpanPeriod]]) -> list[Combination]:
    """List every way to pick one state of each span.

    Args:
        resources: The periods of each resource, or of the one sector.

    Returns:
        The combinations that are possible.

    Raises:
        ValueError: There are too many for an instance.
    """
    chances = {span: states.probability for periods in resources for span, states in periods}
    possible = [[state for state, p in enumerate(ps) if p > 0] for ps in chances.values()]
    steady = [_steady_capacities(periods) for periods in resources]
    # A network's file has a steady capacity only once, and not in every member.
    written = max(steady.count(None), 1) * len(resources[0])
    _check_count([len(states) for states in possible], written)
    found = []
    for picks in product(*possible):
        state_of = dict(zip(chances, picks, strict=True))
        capacities = [
            same or tuple(states.capacity[state_of[span]] for span, states in periods)
            for same, periods in zip(steady, resources, strict=True)
        ]
        probability = math.prod(chances[span][state] for span, state in state_of.items())
        found.append(Combination(probability, capacities))
    return found


def scenario_count(states: Sequence[int]) -> str:
    count = math.prod(states)
    if count < 10**15:
        return counted(count, "scenario")
    return f"about 10^{round(math.log10(count))} scenarios"


def _steady_capacities(periods: Sequence[SpanPeriod]) -> tuple[int, ...] | None:
    """The capacity in each period, if it is the same in all of them and in every state."""
    levels = {capacity for _, states in periods for capacity in states.capacity}
    return (levels.pop(),) * len(periods) if len(levels) == 1 else None


def _check_count(states: Sequence[int], periods: int) -> None:
    most = min(MAX_MEMBERS, MAX_FILE_BYTES // (_BYTES_PER_CAPACITY * periods))
    if math.prod(states) > most:
        raise ValueError(
            f"with --draw span, its {counted(sum(n > 1 for n in states), 'uncertain span')} "
            f"combine into {scenario_count(states)}, past the limit of {most:,}; "
            "join spans, list the likely days in a member column, or use --draw period"
        )


@dataclass(frozen=True)
class Layout:
    """The periods to fill."""

    timeline: Timeline
    periods: range
    account: Account

    @classmethod
    def checked(cls, table_name: str, timeline: Timeline, periods: range, account: Account) -> Self:
        if len(periods) > MAX_PERIODS:
            raise InputError(
                f"{table_name}: the flights need a forecast for {len(periods):,} periods, "
                f"which is past the limit of {MAX_PERIODS:,} periods"
            )
        return cls(timeline, periods, account)

    @cached_property
    def beginnings(self) -> list[datetime]:
        return [self.timeline.wall(period) for period in self.periods]

    def independent(self, rows: Sequence[RateRow]) -> Independent:
        periods = tuple(period.states for period in self._span_periods(rows))
        return Independent(first_period=self.periods.start, periods=periods)

    def drawn_by_span(self, rows: Sequence[RateRow]) -> Ensemble:
        drawn = self.span_combinations([rows])
        members = [Member(probability=chance, capacity=series) for chance, (series,) in drawn]
        return self.ensemble_of(members, rows[0].row.table)

    def span_combinations(self, resources: Sequence[Sequence[RateRow]]) -> list[Combination]:
        periods = [self._span_periods(rows) for rows in resources]
        try:
            return combinations(periods)
        except ValueError as error:
            raise resources[0][0].row.table.fault(str(error)) from None

    def ensemble(self, rows: Sequence[RateRow]) -> Ensemble:
        chances = member_chances(rows)
        capacities = self.member_capacities(rows, chances)
        members = [Member(probability=p, capacity=capacities[name]) for name, p in chances.items()]
        return self.ensemble_of(members, rows[0].row.table)

    def member_capacities(
        self, rows: Sequence[RateRow], members: Iterable[str]
    ) -> dict[str, tuple[int, ...]]:
        """Rows that name no member hold for every member that has no row for the same span."""
        own = rows_by_member(rows)
        shared, capacities = own.pop("", []), {}
        usual: tuple[int, ...] = ()
        for name in members:
            if name in own:
                capacities[name] = self._member_capacity(name, own[name], shared)
            elif shared:
                capacities[name] = usual = usual or self._member_capacity(name, [], shared)
            else:
                raise rows[0].row.table.fault(
                    f"member {name!r} has no rate for {rows[0].resource!r}; "
                    "add a row with no member for all that have none"
                )
        return capacities

    def ensemble_of(self, members: Sequence[Member], table: Table) -> Ensemble:
        try:
            return Ensemble(first_period=self.periods.start, members=tuple(members))
        except ValidationError as error:
            over = "the one member" if len(members) == 1 else f"the {len(members):,} members"
            raise table.fault(f"over {over}, {explain(error, None, ())}") from None

    def warn_of_lost_spans(self, rows: Sequence[RateRow]) -> None:
        """Warn of spans that fall between periods, and of a table whose spans all miss them."""
        half = self.timeline.period_minutes * MINUTE / 2
        middles = [begins + half for begins in self.beginnings]
        spans = {row.span for row in rows if row.span}
        lost = {span for span in spans if not any(map(span.holds, middles))}
        if lost != spans:
            lost = {span for span in lost if middles[0] < span.opens < middles[-1]}
        if lines := sorted(row.row.line for row in rows if row.span in lost):
            self.account.warnings.append(
                f"{rows[0].row.table.name}: no period that flights can use lies in the span of "
                f"{at_lines(lines)}"
            )

    def _span_periods(self, rows: Sequence[RateRow]) -> list[SpanPeriod]:
        spans = group_by_span(rows)
        chances = {span: _chances(states) for span, states in spans.items()}
        periods = []
        for begins, states in self._match(spans, "no row covers"):
            span, capacity = states[0].span, tuple(self._slots(row, begins) for row in states)
            period = IndependentPeriod(capacity=capacity, probability=chances[span])
            periods.append(SpanPeriod((rows[0].resource, span), period))
        return periods

    def _member_capacity(
        self, member: str, own: list[RateRow], shared: list[RateRow]
    ) -> tuple[int, ...]:
        own_spans = {row.span for row in own}
        spans = group_by_span(own + [row for row in shared if row.span not in own_spans])
        for first, *others in spans.values():
            if others:
                raise others[0].row.fault(
                    f"member {member!r} already has a rate then, on line {first.row.line}"
                )
        matched = self._match(spans, f"no row of member {member!r} covers")
        return tuple(self._slots(rows[0], begins) for begins, rows in matched)

    def _match(self, spans: Spans, complaint: str) -> list[tuple[datetime, list[RateRow]]]:
        matched = []
        for begins in self.beginnings:
            rows = rows_at(spans, begins, self.timeline.period_minutes, self.account)
            if not rows:
                some = next(iter(spans.values()))[0]
                where = f" at {some.resource!r}" if some.resource else ""
                raise some.row.table.fault(
                    f"{complaint} {begins:%Y-%m-%d %H:%M}{where}, when a flight could enter; "
                    "add a row with empty from and to for all other times"
                )
            matched.append((begins, rows))
        return matched

    def _slots(self, row: RateRow, begins: datetime) -> int:
        if row.at_once:
            return int(row.rate)
        return slots(row.rate, begins, self.timeline.period_minutes)


def rows_by_member(rows: Sequence[RateRow]) -> dict[str, list[RateRow]]:
    members: dict[str, list[RateRow]] = {}
    for row in rows:
        members.setdefault(row.member, []).append(row)
    return members


def member_chances(rows: Sequence[RateRow]) -> dict[str, float]:
    """With no probabilities given, members are equally likely."""
    members = rows_by_member([row for row in rows if row.member])
    if len(members) > MAX_MEMBERS:
        limit = f"the limit of {MAX_MEMBERS:,} ensemble members"
        raise rows[0].row.table.fault(f"{len(members):,} is past {limit}")
    if any(row.probability is not None for row in rows if row.member):
        return {name: _member_chance(own) for name, own in members.items()}
    return {name: 1 / len(members) for name in members}


def _chances(states: list[RateRow]) -> tuple[float, ...]:
    for state in states:
        if state.probability is None and len(states) > 1:
            raise state.row.fault("its span has several rates, so each needs a probability")
    given = tuple(1.0 if state.probability is None else state.probability for state in states)
    try:
        return IndependentPeriod(capacity=(0,) * len(given), probability=given).probability
    except ValidationError as error:
        lines = at_lines([state.row.line for state in states])
        raise states[0].row.table.fault(f"{lines}: {explain(error, None, ())}") from None


def _member_chance(rows: list[RateRow]) -> float:
    given = {row.probability for row in rows if row.probability is not None}
    if len(given) != 1:
        has = f"has {' and '.join(map(str, sorted(given)))}" if given else "has none"
        raise rows[0].row.fault(f"member {rows[0].member!r} needs one probability, but {has}")
    return given.pop()


_Scenario = tuple[float, dict[str, tuple[int, ...]]]
"""A probability, and each resource's capacities."""


@dataclass(frozen=True)
class ResourceRates:
    table: ForecastTable
    rows: dict[str, list[RateRow]]
    """By resource."""
    chances: dict[str, float]
    """By member. There are none if the spans are drawn instead."""

    @classmethod
    def read(
        cls, table: ForecastTable, draw: Draw, window: Window, zone: tzinfo | None, account: Account
    ) -> Self:
        check_draw(draw)
        rows = read_rate_rows(table, window, zone, account)
        by_resource: dict[str, list[RateRow]] = {}
        for row in rows:
            by_resource.setdefault(row.resource, []).append(row)
        rates = cls(table, by_resource, member_chances(rows))
        if rates.chances and draw == "span":
            account.warnings.append(NOTHING_TO_DRAW)
        if not rates.chances and draw == "period" and rates.uncertain:
            raise table.header.fault(
                f"{min(rates.uncertain)!r} has several rates for one span, but a network's rates "
                "cannot be drawn anew in each period; give --draw span, or add a member column"
            )
        return rates

    @property
    def uncertain(self) -> set[str]:
        """The resources whose rates depend on the weather."""
        return {name for name, rows in self.rows.items() if self._varies(rows)}

    def capacities(
        self, flights: Sequence[Flight], timeline: Timeline, account: Account
    ) -> tuple[dict[str, int], Ensemble]:
        """The capacities that never change, and the ensemble of all others."""
        uses = [use.period for span in spans_of_use(flights).values() for use in span]
        periods = range(min(uses, default=1), max(uses, default=1) + 1)
        layout = Layout.checked(self.table.header.name, timeline, periods, account)
        layout.warn_of_lost_spans([row for rows in self.rows.values() for row in rows])
        scenarios = self._listed(layout) if self.chances else self._drawn(layout)
        levels = {name: {c for _, own in scenarios for c in own[name]} for name in self.rows}
        steady = {name: min(own) for name, own in levels.items() if len(own) == 1}
        members = [
            Member(probability=chance, capacity={n: c for n, c in own.items() if n not in steady})
            for chance, own in scenarios
        ]
        account.notes.append(
            f"Forecast: an ensemble of {counted(len(members), 'member')}, with "
            f"{len(self.uncertain):,} of {counted(len(self.rows), 'resource')} uncertain."
        )
        return steady, layout.ensemble_of(members, self.table.header)

    def _varies(self, rows: list[RateRow]) -> bool:
        if not self.chances:
            return any(len({row.rate for row in own}) > 1 for own in group_by_span(rows).values())
        members = rows_by_member(rows)
        shared = {row.span: row.rate for row in members.get("", ())}
        first, *others = (
            shared | {row.span: row.rate for row in members.get(name, ())} for name in self.chances
        )
        return any(other != first for other in others)

    def _listed(self, layout: Layout) -> list[_Scenario]:
        columns = {
            name: layout.member_capacities(rows, self.chances) for name, rows in self.rows.items()
        }
        return [
            (chance, {name: column[member] for name, column in columns.items()})
            for member, chance in self.chances.items()
        ]

    def _drawn(self, layout: Layout) -> list[_Scenario]:
        """Each resource's spans are drawn independently of all others."""
        return [
            (chance, dict(zip(self.rows, capacities, strict=True)))
            for chance, capacities in layout.span_combinations(list(self.rows.values()))
        ]
