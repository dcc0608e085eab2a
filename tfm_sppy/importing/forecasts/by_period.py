"""Convert a forecast table's spans and hourly rates into periods and integer capacities.

A period takes its rate from the span that holds its middle. A table can be read in three ways:

- If it has a `member` column, it lists the scenarios of an ensemble.
- Otherwise, the rows of one span are the possible states of the weather. With `--draw period`, a
  state is drawn anew in each period, which gives an independent forecast.
- With `--draw span`, one state holds for the whole span. The forecast is then the ensemble of all
  combinations of the spans' states.

`PeriodGrid` does this for a single sector, and `ResourceRates` applies it to a network's resources.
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
from tfm_sppy.importing.account import Account, at_lines
from tfm_sppy.importing.forecasts.rows import ForecastTable, RateRow, read_rate_rows
from tfm_sppy.importing.tables.table import Table
from tfm_sppy.importing.timeline import MINUTE, Timeline, Window
from tfm_sppy.problem.flight import Flight
from tfm_sppy.problem.forecast import Ensemble, Independent, IndependentPeriod, Member
from tfm_sppy.problem.resources import periods_of_use
from tfm_sppy.problem.size_limits import MAX_FILE_BYTES, MAX_MEMBERS, MAX_PERIODS
from tfm_sppy.wording import counted

Draw = Literal["period", "span"]
"""One of a span's several rates is drawn either anew in each period, or once for the span."""

NOTHING_TO_DRAW = "--draw span changes nothing, as only a table without members has spans to draw"

_ROUNDING = 1e-9
"""This keeps a running total that should be an integer from being rounded down past it."""
_BYTES_PER_CAPACITY = 5
"""This is allowed for each capacity in an instance file, which must stay small enough to read."""

_Spans = dict[Window | None, list[RateRow]]
"""This holds the rows of each span. The key None stands for all other times."""
_Scenario = tuple[float, dict[str, tuple[int, ...]]]
"""A network's scenario is a probability, and each resource's capacity in each period."""


class _SpanPeriod(NamedTuple):
    """One period of one resource, with the span that it lies in.

    Attributes:
        span: A key that is equal for all periods that share a draw.
        states: The period's capacity in each of the span's states, with their probabilities.
    """

    span: Hashable
    states: IndependentPeriod


class _Combination(NamedTuple):
    """A scenario that picks one state of every span.

    Attributes:
        probability: The product of those states' probabilities.
        capacities: For each resource, its capacity in each period.
    """

    probability: float
    capacities: list[tuple[int, ...]]


@dataclass(frozen=True)
class PeriodGrid:
    """The periods that a forecast must cover, with methods that fill them from a table's rows.

    Attributes:
        timeline: Converts the periods to clock times.
        periods: The periods in which some flight could take a slot.
        account: Receives warnings about spans that are repeated or unused.
    """

    timeline: Timeline
    periods: range
    account: Account

    @classmethod
    def checked(cls, table_name: str, timeline: Timeline, periods: range, account: Account) -> Self:
        """Make a grid, or raise `InputError` if it has more periods than a forecast may."""
        if len(periods) > MAX_PERIODS:
            raise InputError(
                f"{table_name}: the flights need a forecast for {len(periods):,} periods, "
                f"which is past the limit of {MAX_PERIODS:,} periods"
            )
        return cls(timeline, periods, account)

    @cached_property
    def beginnings(self) -> list[datetime]:
        """The clock time at which each period begins."""
        return [self.timeline.wall_clock(period) for period in self.periods]

    def drawn_by_period(self, rows: Sequence[RateRow]) -> Independent:
        """Make a sector's forecast in which a rate is drawn anew in each period."""
        periods = tuple(period.states for period in self._span_periods(rows))
        return Independent(first_period=self.periods.start, periods=periods)

    def drawn_by_span(self, rows: Sequence[RateRow]) -> Ensemble:
        """Make a sector's forecast in which a rate is drawn once for each span."""
        drawn = self.span_combinations([rows])
        members = [
            Member(probability=probability, capacity=series) for probability, (series,) in drawn
        ]
        return self.ensemble_of(members, rows[0].row.table)

    def span_combinations(self, resources: Sequence[Sequence[RateRow]]) -> list[_Combination]:
        """List every way to pick one state of each span, given each resource's rows."""
        periods = [self._span_periods(rows) for rows in resources]
        try:
            return _combinations(periods)
        except ValueError as error:
            raise resources[0][0].row.table.fault(str(error)) from None

    def listed_members(self, rows: Sequence[RateRow]) -> Ensemble:
        """Make a sector's forecast from rows that name their ensemble members."""
        probabilities = _member_probabilities(rows)
        capacities = self.member_capacities(rows, probabilities)
        members = [
            Member(probability=p, capacity=capacities[name]) for name, p in probabilities.items()
        ]
        return self.ensemble_of(members, rows[0].row.table)

    def member_capacities(
        self, rows: Sequence[RateRow], members: Iterable[str]
    ) -> dict[str, tuple[int, ...]]:
        """Work out one resource's capacities in each member.

        Args:
            rows: The resource's rows. One that names no member is shared: it holds for every member
                that has no row for the same span.
            members: The names of all the table's members.

        Returns:
            The capacity in each period, by member.

        Raises:
            InputError: A member has no rate for some period, or has two.
        """
        by_member = _rows_by_member(rows)
        shared = by_member.pop("", [])
        shared_capacity: tuple[int, ...] = ()
        capacities = {}
        for name in members:
            if name in by_member:
                capacities[name] = self._member_capacity(name, by_member[name], shared)
            elif shared:
                shared_capacity = shared_capacity or self._member_capacity(name, [], shared)
                capacities[name] = shared_capacity
            else:
                raise rows[0].row.table.fault(
                    f"member {name!r} has no rate for {rows[0].resource!r}; "
                    "add a row with no member for all that have none"
                )
        return capacities

    def ensemble_of(self, members: Sequence[Member], table: Table) -> Ensemble:
        """Make an ensemble of these members, and report any fault as the table's."""
        try:
            return Ensemble(first_period=self.periods.start, members=tuple(members))
        except ValidationError as error:
            over = "the one member" if len(members) == 1 else f"the {len(members):,} members"
            raise table.fault(f"over {over}, {explain(error, None, ())}") from None

    def warn_of_unused_spans(self, rows: Sequence[RateRow]) -> None:
        """Warn of spans that fall between periods, and of a table whose spans all miss them."""
        half = self.timeline.period_minutes * MINUTE / 2
        middles = [begins + half for begins in self.beginnings]
        spans = {row.span for row in rows if row.span}
        unused = {span for span in spans if not any(map(span.contains, middles))}
        if unused != spans:
            # A table may well cover more of the day than the flights do.
            unused = {span for span in unused if middles[0] < span.opens < middles[-1]}
        if lines := sorted(row.row.line for row in rows if row.span in unused):
            self.account.warnings.append(
                f"{rows[0].row.table.name}: no period that flights can use lies in the span of "
                f"{at_lines(lines)}"
            )

    def _span_periods(self, rows: Sequence[RateRow]) -> list[_SpanPeriod]:
        spans = _group_by_span(rows)
        probabilities = {span: _state_probabilities(states) for span, states in spans.items()}
        periods = []
        for begins, states in self._match(spans, "no row covers"):
            span = states[0].span
            capacity = tuple(self._slots(row, begins) for row in states)
            period = IndependentPeriod(capacity=capacity, probability=probabilities[span])
            periods.append(_SpanPeriod((rows[0].resource, span), period))
        return periods

    def _member_capacity(
        self, member: str, member_rows: list[RateRow], shared: list[RateRow]
    ) -> tuple[int, ...]:
        member_spans = {row.span for row in member_rows}
        spans = _group_by_span(
            member_rows + [row for row in shared if row.span not in member_spans]
        )
        for first, *others in spans.values():
            if others:
                raise others[0].row.fault(
                    f"member {member!r} already has a rate then, on line {first.row.line}"
                )
        matched = self._match(spans, f"no row of member {member!r} covers")
        return tuple(self._slots(rows[0], begins) for begins, rows in matched)

    def _match(self, spans: _Spans, complaint: str) -> list[tuple[datetime, list[RateRow]]]:
        """Return each period's beginning and rows, or raise `complaint` if one has no rows."""
        matched = []
        for begins in self.beginnings:
            rows = _rows_at(spans, begins, self.timeline.period_minutes, self.account)
            if not rows:
                any_row = next(iter(spans.values()))[0]
                where = f" at {any_row.resource!r}" if any_row.resource else ""
                raise any_row.row.table.fault(
                    f"{complaint} {begins:%Y-%m-%d %H:%M}{where}, when a flight could enter; "
                    "add a row with empty from and to for all other times"
                )
            matched.append((begins, rows))
        return matched

    def _slots(self, row: RateRow, begins: datetime) -> int:
        if row.at_once:
            return int(row.rate)
        return slots(row.rate, begins, self.timeline.period_minutes)


@dataclass(frozen=True)
class ResourceRates:
    """A network's forecast table, with its rows parsed and grouped by resource.

    Attributes:
        table: The table.
        rows: The rows of each resource.
        probabilities: The probability of each member. It is empty if the table names no members,
            in which case the spans are drawn.
    """

    table: ForecastTable
    rows: dict[str, list[RateRow]]
    probabilities: dict[str, float]

    @classmethod
    def read(
        cls, table: ForecastTable, draw: Draw, window: Window, zone: tzinfo | None, account: Account
    ) -> Self:
        """Parse a network's forecast table.

        Args:
            table: A table with a `resource` column.
            draw: How to read a span that has several rates.
            window: The time window of the flights, which gives the day for times without a date.
            zone: The zone of the flights' clock, or None if it is unknown.
            account: Receives notes and warnings.

        Returns:
            The table's rates.

        Raises:
            InputError: A row has a fault, or rates would have to be drawn anew in each period,
                which an ensemble cannot express.
        """
        check_draw(draw)
        rows = read_rate_rows(table, window, zone, account)
        by_resource: dict[str, list[RateRow]] = {}
        for row in rows:
            by_resource.setdefault(row.resource, []).append(row)
        rates = cls(table, by_resource, _member_probabilities(rows))
        if rates.probabilities and draw == "span":
            account.warnings.append(NOTHING_TO_DRAW)
        if not rates.probabilities and draw == "period" and rates.uncertain:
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
        """Work out the capacities in all periods in which the flights could use a resource.

        Args:
            flights: The network's flights.
            timeline: The instance's periods.
            account: Receives a note that describes the forecast, and any warnings.

        Returns:
            The capacities that are the same in every period and member, by resource, and the
            ensemble of all other resources.
        """
        periods = periods_of_use(flights) or range(1, 2)
        grid = PeriodGrid.checked(self.table.header.name, timeline, periods, account)
        grid.warn_of_unused_spans([row for rows in self.rows.values() for row in rows])
        scenarios = self._listed(grid) if self.probabilities else self._drawn(grid)
        constant = {}
        for name in self.rows:
            levels = {level for _, capacities in scenarios for level in capacities[name]}
            if len(levels) == 1:
                constant[name] = levels.pop()
        members = []
        for probability, capacities in scenarios:
            varying = {name: series for name, series in capacities.items() if name not in constant}
            members.append(Member(probability=probability, capacity=varying))
        account.notes.append(
            f"Forecast: an ensemble of {counted(len(members), 'member')}, with "
            f"{len(self.uncertain):,} of {counted(len(self.rows), 'resource')} uncertain."
        )
        return constant, grid.ensemble_of(members, self.table.header)

    def _varies(self, rows: list[RateRow]) -> bool:
        """Return whether one resource's rates differ between states or between members."""
        if not self.probabilities:
            return any(
                len({row.rate for row in states}) > 1 for states in _group_by_span(rows).values()
            )
        members = _rows_by_member(rows)
        shared = {row.span: row.rate for row in members.get("", ())}
        first, *others = (
            shared | {row.span: row.rate for row in members.get(name, ())}
            for name in self.probabilities
        )
        return any(other != first for other in others)

    def _listed(self, grid: PeriodGrid) -> list[_Scenario]:
        """Return the scenarios that the table lists as members."""
        columns = {
            name: grid.member_capacities(rows, self.probabilities)
            for name, rows in self.rows.items()
        }
        return [
            (probability, {name: column[member] for name, column in columns.items()})
            for member, probability in self.probabilities.items()
        ]

    def _drawn(self, grid: PeriodGrid) -> list[_Scenario]:
        """Return the scenarios in which each span of each resource is drawn independently."""
        return [
            (probability, dict(zip(self.rows, capacities, strict=True)))
            for probability, capacities in grid.span_combinations(list(self.rows.values()))
        ]


def slots(hourly_rate: float, begins: datetime, minutes: int) -> int:
    """Convert an hourly rate to the integer capacity of one period.

    What is rounded is the running total since midnight. A rate of 30 therefore gives 7, 8, 7 and 8
    in the quarters of an hour, which add up to the rate.

    Args:
        hourly_rate: The flights that may enter in an hour.
        begins: The clock time at which the period begins.
        minutes: The length of the period.

    Returns:
        The flights that may enter in the period.
    """
    elapsed = begins.hour * 60 + begins.minute
    before, after = (hourly_rate * m / 60 + _ROUNDING for m in (elapsed, elapsed + minutes))
    return math.floor(after) - math.floor(before)


def check_draw(draw: Draw) -> None:
    """Raise `InputError` unless `draw` is "period" or "span"."""
    if draw not in get_args(Draw):
        raise InputError(f"--draw: should be period or span, but is {draw!r}")


def describe_scenario_count(states: Sequence[int]) -> str:
    """Say how many scenarios result from independent draws with these numbers of states."""
    count = math.prod(states)
    if count < 10**15:
        return counted(count, "scenario")
    return f"about 10^{round(math.log10(count))} scenarios"


def _group_by_span(rows: Sequence[RateRow]) -> _Spans:
    """Group rows by their spans, and refuse spans that overlap without being equal."""
    spans: _Spans = {}
    for row in rows:
        spans.setdefault(row.span, []).append(row)
    for earlier, later in pairwise(sorted(filter(None, spans))):
        if later.opens < earlier.closes:
            raise spans[later][0].row.fault(
                f"{later} overlaps {earlier} on line {spans[earlier][0].row.line}; "
                "the states of one span need the same from and to"
            )
    return spans


def _rows_at(spans: _Spans, begins: datetime, minutes: int, account: Account) -> list[RateRow]:
    """Return the rows whose span holds the middle of a period, or none if no span does."""
    middle = begins + minutes * MINUTE / 2
    for span, rows in spans.items():
        if span and span.contains(middle):
            return rows
    if None in spans:
        return spans[None]
    # Delays run past the end of a table that lists the hours of one day.
    for span, rows in spans.items():
        if span and not rows[0].dated and any(span.shifted(d).contains(middle) for d in (-1, 1)):
            warning = (
                f"the forecast has no row for other times, so {span} repeats on {middle.date()}"
            )
            if warning not in account.warnings:
                account.warnings.append(warning)
            return rows
    return []


def _state_probabilities(states: list[RateRow]) -> tuple[float, ...]:
    """Return the probabilities of one span's rows, checked and scaled to add up to 1."""
    for state in states:
        if state.probability is None and len(states) > 1:
            raise state.row.fault("its span has several rates, so each needs a probability")
    given = tuple(1.0 if state.probability is None else state.probability for state in states)
    try:
        return IndependentPeriod(capacity=(0,) * len(given), probability=given).probability
    except ValidationError as error:
        lines = at_lines([state.row.line for state in states])
        raise states[0].row.table.fault(f"{lines}: {explain(error, None, ())}") from None


def _combinations(resources: Sequence[Sequence[_SpanPeriod]]) -> list[_Combination]:
    """List every way to pick one state of each span.

    Args:
        resources: The periods of each resource, or of the one sector.

    Returns:
        The combinations that are possible.

    Raises:
        ValueError: There are too many for an instance.
    """
    probabilities = {span: states.probability for periods in resources for span, states in periods}
    possible = [
        [state for state, p in enumerate(distribution) if p > 0]
        for distribution in probabilities.values()
    ]
    constant = [_constant_capacities(periods) for periods in resources]
    # A network's file has a constant capacity only once, and not in every member.
    capacities_per_member = max(constant.count(None), 1) * len(resources[0])
    _check_scenario_count([len(states) for states in possible], capacities_per_member)
    combinations = []
    for picks in product(*possible):
        state_of = dict(zip(probabilities, picks, strict=True))
        capacities = [
            series or tuple(states.capacity[state_of[span]] for span, states in periods)
            for series, periods in zip(constant, resources, strict=True)
        ]
        probability = math.prod(probabilities[span][state] for span, state in state_of.items())
        combinations.append(_Combination(probability, capacities))
    return combinations


def _constant_capacities(periods: Sequence[_SpanPeriod]) -> tuple[int, ...] | None:
    """Return the capacity in each period if all periods and states agree, and otherwise None."""
    levels = {capacity for _, states in periods for capacity in states.capacity}
    return (levels.pop(),) * len(periods) if len(levels) == 1 else None


def _check_scenario_count(states: Sequence[int], capacities_per_member: int) -> None:
    """Raise `ValueError` if the combinations would not fit in an ensemble or in a file."""
    max_members = min(MAX_MEMBERS, MAX_FILE_BYTES // (_BYTES_PER_CAPACITY * capacities_per_member))
    if math.prod(states) > max_members:
        raise ValueError(
            f"with --draw span, its {counted(sum(n > 1 for n in states), 'uncertain span')} "
            f"combine into {describe_scenario_count(states)}, past the limit of {max_members:,}; "
            "join spans, list the likely days in a member column, or use --draw period"
        )


def _rows_by_member(rows: Sequence[RateRow]) -> dict[str, list[RateRow]]:
    members: dict[str, list[RateRow]] = {}
    for row in rows:
        members.setdefault(row.member, []).append(row)
    return members


def _member_probabilities(rows: Sequence[RateRow]) -> dict[str, float]:
    """Return each member's probability. If no row gives one, members are equally likely."""
    members = _rows_by_member([row for row in rows if row.member])
    if len(members) > MAX_MEMBERS:
        limit = f"the limit of {MAX_MEMBERS:,} ensemble members"
        raise rows[0].row.table.fault(f"{len(members):,} is past {limit}")
    if any(row.probability is not None for row in rows if row.member):
        return {name: _member_probability(member_rows) for name, member_rows in members.items()}
    return {name: 1 / len(members) for name in members}


def _member_probability(rows: list[RateRow]) -> float:
    given = {row.probability for row in rows if row.probability is not None}
    if len(given) != 1:
        problem = f"has {' and '.join(map(str, sorted(given)))}" if given else "has none"
        raise rows[0].row.fault(f"member {rows[0].member!r} needs one probability, but {problem}")
    return given.pop()
