"""Lay a forecast table with a `resource` column out as a network's capacities."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import tzinfo
from typing import Self

from tfm_sppy.importing.account import Account, counted
from tfm_sppy.importing.forecasts.by_period import Layout, member_chances, rows_by_member
from tfm_sppy.importing.forecasts.readings import NOTHING_TO_DRAW, Draw, check_draw
from tfm_sppy.importing.forecasts.rows import ForecastTable, RateRow, read_rate_rows
from tfm_sppy.importing.forecasts.spans import group_by_span
from tfm_sppy.importing.timeline import Timeline, Window
from tfm_sppy.problem.flight import Flight
from tfm_sppy.problem.forecast import Ensemble, Member
from tfm_sppy.problem.resources import spans_of_use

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
