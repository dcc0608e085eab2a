"""Lay a forecast table out over periods, as independent weather or as an ensemble."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import Self

from pydantic import ValidationError

from tfm_sppy.errors import InputError
from tfm_sppy.files.explain import explain
from tfm_sppy.importing.account import Account, at_lines
from tfm_sppy.importing.forecasts.readings import Combination, SpanPeriod, combinations
from tfm_sppy.importing.forecasts.rows import RateRow
from tfm_sppy.importing.forecasts.spans import Spans, group_by_span, rows_at, slots
from tfm_sppy.importing.tables.table import Table
from tfm_sppy.importing.timeline import MINUTE, Timeline
from tfm_sppy.problem.forecast import Ensemble, Independent, IndependentPeriod, Member
from tfm_sppy.problem.limits import MAX_MEMBERS, MAX_PERIODS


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
