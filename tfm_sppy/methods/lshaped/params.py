"""The settings of the L-shaped method, which its search, its cuts and its master share."""

from dataclasses import dataclass


@dataclass(frozen=True)
class LShapedParams:
    """Settings of the L-shaped method. None of them can make a bound wrong.

    Attributes:
        separation_step: Each cut is made this share of the way from the stability centre to the
            master's solution. A smaller step is steadier, and 1 gives the textbook method.
        interval_lengths: Further cuts are made on all the intervals of these numbers of periods.
            Longer intervals give stronger cuts, but take longer to enumerate.
        shortfall: An enumeration's lower bound is taken to be under the true cost by this share of
            its slack. A larger value refines the enumerations sooner.
        max_nodes: No finer cuts follow an enumeration of this size, unless the forecast is
            enumerable. A larger value allows closer proofs, which take longer.
        root_idle_solves: At the root, a cut is dropped once it has been slack for this many solves.
            A smaller value keeps the master small, but more cuts must be made again.
        root_drop_interval: Such cuts are looked for once in this many iterations.
        tree_idle_solves: This takes the place of `root_idle_solves` once branching has begun.
        tree_drop_interval: Such cuts are then looked for once in this many nodes.
        strong_branching_candidates: At each node, at most this many variables that have no
            pseudocosts are tried. More give a smaller tree, but each costs two solves.
        max_gain: A branch's gain counts for at most this share of the bound in the pseudocosts. A
            larger value lets one infeasible branch outweigh the others.
        nearly_integer: A dive rounds at once all the values that are this near to an integer. A
            larger value takes fewer solves and usually gives a costlier plan.
        first_interim_seconds: While the root is being solved, a plan is made after this long, and
            again each time that the elapsed time doubles. A smaller value gives a plan sooner.
        interim_accuracy: The slack to which those plans are evaluated, as a share of their cost.
        slow_nodes: If an enumeration has this many nodes, a plan is made before the next finer
            round, which may then be needless. A smaller value makes such plans more often.
    """

    separation_step: float = 0.25
    interval_lengths: tuple[int, ...] = (1, 2, 4)
    shortfall: float = 0.05
    max_nodes: int = 2_000_000
    root_idle_solves: int = 30
    root_drop_interval: int = 10
    tree_idle_solves: int = 150
    tree_drop_interval: int = 20
    strong_branching_candidates: int = 3
    max_gain: float = 0.05
    nearly_integer: float = 0.15
    first_interim_seconds: float = 1.0
    interim_accuracy: float = 0.1
    slow_nodes: int = 30_000


PARAMS = LShapedParams()
