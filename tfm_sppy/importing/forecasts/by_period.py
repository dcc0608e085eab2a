"""Lay a forecast table out over periods, as independent weather or as an ensemble."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property

from pydantic import ValidationError

from tfm_sppy.files.explain import explain
from tfm_sppy.importing.account import Account, at_lines
from tfm_sppy.importing.forecasts.readings import SpanPeriod, combinations
from tfm_sppy.importing.forecasts.rows import RateRow
from tfm_sppy.importing.forecasts.spans import Spans, group_by_span, rows_at, slots
from tfm_sppy.importing.timeline import Timeline
from tfm_sppy.problem.forecast import Ensemble, Independent, IndependentPeriod, Member
from tfm_sppy.problem.limits import MAX_MEMBERS


@dataclass(frozen=True)
class Layout:
    """The periods to fill."""

    timeline: Timeline
    periods: range
    account: Account

    @cached_property
    def beginnings(self) -> list[datetime]:
        return [self.timeline.wall(period) for period in self.periods]

    def independent(self, rows: Sequence[RateRow]) -> Independent:
        periods = tuple(period.states for period in self._span_periods(rows))
        return Independent(first_period=self.periods.start, periods=periods)

    def drawn_by_span(self, rows: Sequence[RateRow]) -> Ensemble:
        periods = self._span_periods(rows)
        try:
            members = combinations(periods)
        except ValueError as error:
            raise rows[0].row.table.fault(str(error)) from None
        return Ensemble(first_period=self.periods.start, members=members)

    def ensemble(self, rows: Sequence[RateRow]) -> Ensemble:
        """Rows that name no member hold for every member that has no row for the same span."""
        table = rows[0].row.table
        members: dict[str, list[RateRow]] = {}
        for row in rows:
            members.setdefault(row.member, []).append(row)
        shared = members.pop("", [])
        if len(members) > MAX_MEMBERS:
            limit = f"the limit of {MAX_MEMBERS:,} ensemble members"
            raise table.fault(f"{len(members):,} is past {limit}")
        weighted = any(row.probability is not None for row in rows if row.member)
        scenarios = tuple(
            Member(
                probability=_member_chance(own) if weighted else 1 / len(members),
                capacity=self._member_capacity(own, shared),
            )
            for own in members.values()
        )
        try:
            return Ensemble(first_period=self.periods.start, members=scenarios)
        except ValidationError as error:
            raise table.fault(f"over the members, {explain(error, None, ())}") from None

    def _span_periods(self, rows: Sequence[RateRow]) -> list[SpanPeriod]:
        spans = group_by_span(rows)
        chances = {span: _chances(states) for span, states in spans.items()}
        periods = []
        for begins, states in self._match(spans, "no row covers"):
            span, capacity = states[0].span, tuple(self._slots(row, begins) for row in states)
            period = IndependentPeriod(capacity=capacity, probability=chances[span])
            periods.append(SpanPeriod(span, period))
        return periods

    def _member_capacity(self, own: list[RateRow], shared: list[RateRow]) -> tuple[int, ...]:
        own_spans = {row.span for row in own}
        spans = group_by_span(own + [row for row in shared if row.span not in own_spans])
        for first, *others in spans.values():
            if others:
                raise others[0].row.fault(
                    f"member {own[0].member!r} already has a rate then, on line {first.row.line}"
                )
        matched = self._match(spans, f"no row of member {own[0].member!r} covers")
        return tuple(self._slots(rows[0], begins) for begins, rows in matched)

    def _match(self, spans: Spans, complaint: str) -> list[tuple[datetime, list[RateRow]]]:
        matched = []
        for begins in self.beginnings:
            rows = rows_at(spans, begins, self.timeline.period_minutes, self.account)
            if not rows:
                raise next(iter(spans.values()))[0].row.table.fault(
                    f"{complaint} {begins:%Y-%m-%d %H:%M}, when a flight could enter; "
                    "add a row with empty from and to for all other times"
                )
            matched.append((begins, rows))
        return matched

    def _slots(self, row: RateRow, begins: datetime) -> int:
        return slots(row.hourly_rate, begins, self.timeline.period_minutes)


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
