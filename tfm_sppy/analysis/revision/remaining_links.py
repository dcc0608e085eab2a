"""What is left of the rotations and the limits once a plan has been followed up to some period."""

from collections.abc import Collection, Sequence

from tfm_sppy.analysis.revision.remaining_flights import Remainder
from tfm_sppy.importing.account import Account, counted
from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.links import Limit, Links, Rotation
from tfm_sppy.problem.plan import Plan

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
