"""How much of each limit a result's plans use."""

from collections.abc import Sequence
from typing import NamedTuple

from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.links import Limit, Links
from tfm_sppy.problem.result import Result
from tfm_sppy.report.branch_plans import BranchPlan

MOST_LIMITS = 200
"""The page lists this many, the fullest first."""


class LimitRow(NamedTuple):
    """One limit under a result's plans.

    Attributes:
        position: Its position among the instance's limits.
        limit: The limit.
        flights: The number of flights that it covers.
        used: The most that the plan of any branch uses.
        price: About what one more unit would save, if that is known.
    """

    position: int
    limit: Limit
    flights: int
    used: float
    price: float | None

    @property
    def share(self) -> float:
        """The share that is used. A limit of zero is always full."""
        return self.used / self.limit.at_most if self.limit.at_most else 1.0


def limit_rows(instance: Instance, result: Result, plans: Sequence[BranchPlan]) -> list[LimitRow]:
    """Return a row for each limit, in the instance's order unless the page has no room for all."""
    if not instance.limits:
        return []
    links, prices = Links(instance), result.limit_prices or ()
    used = zip(*(links.used(plan.decisions) for plan in plans if plan.probability), strict=True)
    # The prices may be those of another instance, with other limits.
    known = len(prices) == len(instance.limits)
    rows = [
        LimitRow(i, limit, len(links.covered[i]), max(amounts), prices[i] if known else None)
        for i, (limit, amounts) in enumerate(zip(instance.limits, used, strict=True))
    ]
    return rows if len(rows) <= MOST_LIMITS else sorted(rows, key=lambda r: -r.share)[:MOST_LIMITS]
