"""What the flights do at given prices, each on its own: one sweep of the capacity dual.

At each node of the tree of updates a flight has a *menu*: the choices that are due there, and the
option of waiting for the next update. With a proximal term, its shares in those options are a
projection onto the simplex.

The capacity dual's kernel as Python calls it, with the flights dealt among a crew.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from tfm_sppy.arrays import Floats, Ints, Singles, ranges, starts
from tfm_sppy.recourse.network.dynamic_program import (
    UNPRICED,
    Market,
    Shortened,
    Trajectories,
    add_load,
    empty_shortened,
    exact_cost,
    node_of,
    shorten,
    smoothed_cost,
    steps_of,
)
from tfm_sppy.recourse.network.holding_patterns import empty_pattern_list, first_fit, list_patterns
from tfm_sppy.recourse.network.simd import WIDTH, aligned_zeros, spread, store
from tfm_sppy.runtime.compiled import kernel, one_at_a_time, subroutine
from tfm_sppy.runtime.deadline import Deadline
from tfm_sppy.runtime.workers import WorkerPool, add_work

WAIT = -2
"""This stands in place of the group of an option that waits. A cancellation's group is -1."""
UNSEEN = -3
"""This stands in place of the passage of an option that no sweep has yet needed to price."""

_WORK_BEFORE_HALTING = 5_000_000
"""A sweep with less work than this is quick, so it is finished even after the deadline."""


class ChoiceSets(NamedTuple):
    """The menus, with each flight's together and every menu before its parent.

    Attributes:
        first_option: Menu m has the options from `first_option[m]` to `first_option[m + 1]`.
        node: Each menu's node.
        parent: The option of waiting that leads to each menu, or -1.
        group: Each option's group.
        first_member: Each node's first scenario.
        stop_member: One past each node's last scenario.
        chance: Each node's probability.
    """

    first_option: Ints
    node: Ints
    parent: Ints
    group: Ints
    first_member: Ints
    stop_member: Ints
    chance: Floats


class Objective(NamedTuple):
    """A menu's shares x cost `cost @ x + rho / 2 * |x - centre|^2`, and their passages' prices.

    Attributes:
        cost: Each option's cost.
        centre: Each option's share at the centre of the proximal term.
        rho: The weight of that term.
        rhos: Either empty, or each option's own weight in place of a positive `rho`.
    """

    cost: Floats
    centre: Floats
    rho: float
    rhos: Floats = np.zeros(0)


class Response(NamedTuple):
    """What one worker's flights do.

    Attributes:
        share: Each option's share of its menu.
        waiting: For an option that waits, its expected cost on the way up the tree, and the
            amount of the flight that takes it on the way down.
        passage: Each option's shortened passage, or `UNPRICED`, `WAIT` or `UNSEEN`.
        price: Each passage's expected cost, or NaN if the sweep did not need it.
        flights: The flights that take each passage.
        first_candidate: Where each swept menu's candidates begin.
        candidate: The options that were cheap enough to be priced, menu by menu.
        candidate_cost: Their costs, with the prices.
        priced: Whether each swept menu has a candidate that can reach a watched cell.
        root_cost: Each swept menu's least expected cost if it is its flight's first, or else 0.
        load: The flights in each watched cell in each scenario.
        work: One number, which counts the steps that were priced times their scenarios.
    """

    share: Floats
    waiting: Floats
    trajectory: Ints
    price: Floats
    flights: Floats
    first_candidate: Ints
    candidate: Ints
    candidate_cost: Floats
    priced: Ints
    root_cost: Floats
    load: Singles
    work: Ints


def empty_response(choice_sets: ChoiceSets, entries: int) -> Response:
    """Make room for a response. The table of prices has this many entries."""
    options = len(choice_sets.group)
    return Response(
        share=np.zeros(options),
        waiting=np.zeros(options),
        trajectory=np.zeros(options, np.int64),
        price=np.zeros(options),
        flights=np.zeros(options),
        first_candidate=np.zeros(len(choice_sets.node) + 1, np.int64),
        candidate=np.zeros(options, np.int64),
        candidate_cost=np.zeros(options),
        priced=np.zeros(len(choice_sets.node), np.int64),
        root_cost=np.zeros(len(choice_sets.node)),
        load=aligned_zeros(entries),
        work=np.zeros(1, np.int64),
    )


@kernel
def respond(
    trajectories: Trajectories,
    choice_sets: ChoiceSets,
    objective: Objective,
    market: Market,
    known: Shortened,
    response: Response,
    swept: Ints,
    halt: Ints,
) -> float:
    """Return the least expected cost of the swept menus' flights, or minus infinity if halted.

    With a positive rho and tau, this also works out their shares and their loads.
    """
    for trajectory in range(known.size[0]):
        response.price[trajectory], response.flights[trajectory] = np.nan, 0.0
    response.work[0], least = 0, 0.0
    for i in range(len(swept)):
        choice_set = swept[i]
        value = _choose(
            trajectories, choice_sets, objective, market, known, response, choice_set, i
        )
        value *= choice_sets.chance[choice_sets.node[choice_set]]
        response.root_cost[i] = value if choice_sets.parent[choice_set] < 0 else 0.0
        least += response.root_cost[i]
        if choice_sets.parent[choice_set] >= 0:
            response.waiting[choice_sets.parent[choice_set]] += value
        if halt[0] and response.work[0] > _WORK_BEFORE_HALTING:
            least = -np.inf
            break
    if objective.rho == 0 or least == -np.inf:
        _clear_waiting(choice_sets, response, swept)
        return least

    for i in range(len(swept) - 1, -1, -1):
        parent = choice_sets.parent[swept[i]]
        reach = response.waiting[parent] if parent >= 0 else 1.0
        for j in range(response.first_candidate[i], response.first_candidate[i + 1]):
            option = response.candidate[j]
            if response.trajectory[option] >= 0:
                response.flights[response.trajectory[option]] += reach * response.share[option]
            elif response.trajectory[option] == WAIT:
                response.waiting[option] = reach * response.share[option]
    _clear_waiting(choice_sets, response, swept)

    width = len(market.probability)
    for cell in range(len(market.next_watched) - 1):
        if market.next_watched[cell] == cell:
            for scenario in range(0, width, WIDTH):
                store(response.load, cell * width + scenario, spread(0.0))
    for trajectory in range(known.size[0]):
        if response.flights[trajectory] > 0:
            node, flights = node_of(known, trajectory), response.flights[trajectory]
            scenarios = choice_sets.first_member[node], choice_sets.stop_member[node]
            add_load(
                trajectories.cost, market, known, trajectory, scenarios, flights, response.load
            )
    return least


@subroutine
def _clear_waiting(choice_sets: ChoiceSets, response: Response, swept: Ints) -> None:
    for choice_set in swept:
        if choice_sets.parent[choice_set] >= 0:
            response.waiting[choice_sets.parent[choice_set]] = 0.0


@subroutine
def _choose(
    trajectories: Trajectories,
    choice_sets: ChoiceSets,
    objective: Objective,
    market: Market,
    known: Shortened,
    response: Response,
    choice_set: int,
    position: int,
) -> float:
    """Price the options that may get a share, and return the menu's least cost."""
    node, rho, varies = choice_sets.node[choice_set], objective.rho, len(objective.rhos) > 0
    least, highest_level, constant = np.inf, np.inf, 0.0
    first = stop = response.first_candidate[position]
    response.priced[position] = False
    for option in range(
        choice_sets.first_option[choice_set], choice_sets.first_option[choice_set + 1]
    ):
        centre = objective.centre[option]
        if varies:
            rho = objective.rhos[option]
        cost = objective.cost[option] - rho * centre
        constant += rho * centre * centre
        if rho > 0:
            response.share[option] = 0.0
        trajectory = response.trajectory[option]
        if trajectory == WAIT:
            cost += response.waiting[option] / choice_sets.chance[node]
        elif cost >= highest_level:
            continue  # No price is negative, so none can make this option pay.
        if trajectory == UNSEEN:
            count = known.size[0]
            trajectory = shorten(
                trajectories, market.next_watched, known, choice_sets.group[option], node
            )
            response.trajectory[option] = trajectory
            if trajectory == count:
                response.price[trajectory], response.flights[trajectory] = np.nan, 0.0
        if trajectory >= 0:
            if np.isnan(response.price[trajectory]):
                scenarios = choice_sets.first_member[node], choice_sets.stop_member[node]
                if market.tau > 0:
                    price = smoothed_cost(trajectories.cost, market, known, trajectory, scenarios)
                else:
                    price = exact_cost(trajectories.cost, market, known, trajectory, scenarios)
                response.price[trajectory] = price / choice_sets.chance[node]
                response.work[0] += (scenarios[1] - scenarios[0]) * steps_of(known, trajectory)
            cost += response.price[trajectory]
            response.priced[position] = True
        response.candidate[stop], response.candidate_cost[stop] = option, cost
        stop, least, highest_level = stop + 1, min(least, cost), min(highest_level, cost + rho)
    response.first_candidate[position + 1] = stop
    if rho == 0 or least == np.inf:
        return least
    if varies:
        return (
            least + constant / 2 + _project_unevenly(response, first, stop, least, objective.rhos)
        )
    return least + constant / 2 + _project(response, first, stop, least, rho)


@subroutine
def _project(response: Response, first: int, stop: int, least: float, rho: float) -> float:
    """Fill the cheapest candidates to one level (Michelot), and return their cost past `least`."""
    cost, level, filled = response.candidate_cost, rho, 0
    while stop - first > 1:
        depth, count = rho, 0
        for i in range(first, stop):
            if cost[i] - least < level:
                depth, count = depth + (cost[i] - least), count + 1
        level = min(level, depth / count)
        if count in (1, filled):
            break
        filled = count
    squares = 0.0
    for i in range(first, stop):
        share = max(level - (cost[i] - least), 0.0) * (1 / rho)
        response.share[response.candidate[i]] = share
        squares += share * share
    return level - rho / 2 * squares


@subroutine
def _project_unevenly(
    response: Response, first: int, stop: int, least: float, rhos: Floats
) -> float:
    """Do the same when each option has its own rho, so that some fill faster than others."""
    cost, level, filled = response.candidate_cost, np.inf, -1
    while True:
        volume, width, count = 1.0, 0.0, 0
        for i in range(first, stop):
            if cost[i] - least < level:
                opening = 1 / rhos[response.candidate[i]]
                volume, width, count = (
                    volume + (cost[i] - least) * opening,
                    width + opening,
                    count + 1,
                )
        level = min(level, volume / width)
        if count in (1, filled):
            break
        filled = count
    squares = 0.0
    for i in range(first, stop):
        rho = rhos[response.candidate[i]]
        share = min(max(level - (cost[i] - least), 0.0) / rho, 1.0)
        response.share[response.candidate[i]] = share
        squares += rho * share * share
    return level - squares / 2


def unseen_trajectories(choice_sets: ChoiceSets) -> Ints:
    """Return what `Response.trajectory` must hold whenever the watched cells have changed."""
    return np.where(
        choice_sets.group >= 0, UNSEEN, np.where(choice_sets.group == WAIT, WAIT, UNPRICED)
    )


@cache
def load_price_kernel() -> None:
    """Compile the kernels or read them from the cache, so that no time limit pays for that."""
    ints, floats = np.zeros(1, np.int64), np.zeros(0)
    trajectories = Trajectories(ints, ints, np.zeros(0, bool), ints, floats, ints)
    choice_sets = ChoiceSets(ints, ints, ints, ints, ints, ints, floats)
    singles = np.zeros(0, np.float32)
    market = Market(floats, floats, singles, singles, ints, 0.0)
    problem = trajectories, choice_sets, Objective(floats, floats, 0.0), market
    patterns = empty_pattern_list(trajectories, 0, 0)
    with one_at_a_time(respond):
        respond(
            *problem,
            empty_shortened(trajectories, ints[:0]),
            empty_response(choice_sets, 0),
            ints[:0],
            ints,
        )
        list_patterns(trajectories, floats, ints[:0], 0.0, 0, patterns)
        first_fit(trajectories, floats, ints, ints[:0], patterns)


_RUNS = 8
"""Each worker gets this many runs of neighbouring flights, which often share their passages."""
_WORTH_A_THREAD = 500_000
"""In steps times scenarios. Each thread adds a delay, so n of them pay from n² times this on."""


class PaddedScenarios(NamedTuple):
    """The scenarios of several leaves side by side. Impossible copies fill the kernel's lanes.

    Attributes:
        probabilities: Each scenario's probability, which is 0 for a copy.
        capacities: A row for each scenario.
        first: Where each leaf's scenarios begin.
        real: The scenarios that are not copies.
    """

    probabilities: Floats
    capacities: Ints
    first: Ints
    real: Ints

    @classmethod
    def of(cls, leaves: Sequence[tuple[Floats, Ints]]) -> "PaddedScenarios":
        """Join each leaf's probabilities and rows of capacities."""
        sizes = np.array([len(chances) for chances, _ in leaves])
        first = starts(sizes + -sizes % WIDTH)
        real = ranges(first[:-1], sizes)
        probabilities = np.zeros(first[-1])
        probabilities[real] = np.concatenate([chances for chances, _ in leaves])
        original = np.searchsorted(real, np.arange(first[-1]), side="right") - 1
        return cls(
            probabilities, np.concatenate([rows for _, rows in leaves])[original], first, real
        )

    def numbered(self, numbers: Sequence[Ints] | None = None) -> Ints:
        """Return the given numbers of each leaf's scenarios, or else 0, 1, ...; a copy has -1."""
        table = np.full(len(self.probabilities), -1)
        table[self.real] = np.arange(len(self.real)) if numbers is None else np.concatenate(numbers)
        return table


class Swept(NamedTuple):
    """What one sweep found.

    Attributes:
        least: The flights' least expected cost, or minus infinity if the sweep was cut short.
        load: The loads that were asked for.
        stopped: Whether the deadline had passed for any worker.
    """

    least: float
    load: Floats
    stopped: bool


class Sweeps:
    """Sweeps over one set of menus. Every worker of the crew must make the same calls."""

    def __init__(
        self,
        trajectories: Trajectories,
        choice_sets: ChoiceSets,
        members: PaddedScenarios,
        workers: WorkerPool,
        deadline: Deadline,
    ) -> None:
        self.trajectories, self.choice_sets, self.members, self.deadline = (
            trajectories,
            choice_sets,
            members,
            deadline,
        )
        work = len(trajectories.cell) * len(members.probabilities)
        self.workers = workers = workers.with_at_most(
            max(math.isqrt(int(work / _WORTH_A_THREAD)), 1)
        )
        self._cells = members.capacities.shape[1]
        roots = choice_sets.parent < 0
        self._flight: Ints = np.cumsum(roots) - roots
        run = self._flight * _RUNS * workers.size // max(int(roots.sum()), 1)
        dealt = np.mod(run, workers.size)
        self._all = {w: np.flatnonzero(dealt == w) for w in workers.local}
        self._choice_set_of = np.repeat(np.arange(len(roots)), np.diff(choice_sets.first_option))
        flying = np.where(choice_sets.group >= 0, dealt[self._choice_set_of], -1)
        self._known = {
            w: empty_shortened(trajectories, choice_sets.group[flying == w]) for w in workers.local
        }
        self._responses = {
            w: empty_response(choice_sets, members.capacities.size) for w in workers.local
        }
        self._single_prices = aligned_zeros(members.capacities.size)
        self._single_probabilities = members.probabilities.astype(np.float32)
        self._unseen = unseen_trajectories(choice_sets)
        self.watch(None)

    def watch(self, cells: Ints | None) -> None:
        """From now on, sweep only these cells, or all. No other cell may have a price."""
        table = np.arange(self._cells + 1)
        if cells is not None:
            table = np.full(self._cells + 1, self._cells)
            table[cells] = cells
        self._next_watched = np.minimum.accumulate(table[::-1])[::-1].copy()
        for worker, known in self._known.items():
            known.size[0], known.table[:] = 0, -1
            self._responses[worker].trajectory[:] = self._unseen
        self.widen()

    def widen(self) -> None:
        """Sweep every flight again."""
        self._swept, self._omitted_cost = dict(self._all), dict.fromkeys(self._all, 0.0)

    def narrow(self, options: Ints | None = None) -> None:
        """Leave out the flights that came near no watched cell in the last sweep.

        No change of price can move them. A change of the objective can, and calls for `widen`,
        unless it changes only the costs of the given options, whose flights are kept.
        """
        kept = np.zeros(len(self._flight), bool)
        if options is not None:
            kept[self._flight[self._choice_set_of[options]]] = True
        for worker, choice_sets in self._swept.items():
            response, flights = self._responses[worker], self._flight[choice_sets]
            near = np.bincount(flights, response.priced[: len(choice_sets)])[flights] > 0
            near |= kept[flights]
            self._omitted_cost[worker] += float(response.root_cost[: len(choice_sets)] @ ~near)
            self._swept[worker] = choice_sets[near]

    def run(
        self, objective: Objective, prices: Floats, tau: float, entries: Ints | None = None
    ) -> Swept:
        """Sweep at these prices.

        Args:
            objective: The options' costs and the proximal term.
            prices: The table of prices, by cell and then scenario.
            tau: The width of the smoothing. With 0, the cost is exact and there are no loads.
            entries: The entries of the table whose loads are wanted, or None for all. After the
                first sweep since `widen`, no other price may change.
        """
        wide = all(self._swept[worker] is self._all[worker] for worker in self._all)
        changed = slice(None) if entries is None or wide else entries
        self._single_prices[changed] = prices[changed]
        singles = self._single_prices, self._single_probabilities
        market = Market(
            prices, self.members.probabilities, *singles, self._next_watched, float(tau)
        )

        def sweep(worker: int) -> Floats:
            known, response = self._known[worker], self._responses[worker]
            problem = self.trajectories, self.choice_sets, objective, market
            least = respond(*problem, known, response, self._swept[worker], self.deadline.halt)
            add_work(int(response.work[0]))
            load = response.load if entries is None else response.load[entries]
            totals = [least + self._omitted_cost[worker], self.deadline.passed]
            return np.concatenate([totals, load])

        total = self.workers.sum(sweep)
        return Swept(float(total[0]), total[2:], bool(total[1]))

    def recourse_costs(self, prices: Floats, tau: float) -> Floats:
        """Return the expected cost of each option's passage, given its node."""
        # With no costs of their own and a huge rho, no option is too dear to be priced.
        nothing = np.zeros(len(self.choice_sets.group))
        self.run(Objective(nothing, nothing, 1e100), prices, tau, np.zeros(0, np.int64))

        def of_worker(worker: int) -> Floats:
            response = self._responses[worker]
            return np.nan_to_num(
                np.where(response.trajectory >= 0, response.price[response.trajectory], 0)
            )

        return self.workers.sum(of_worker)

    def shares(self, options: Ints | slice = slice(None)) -> Floats:
        """Return these options' shares of their menus, in the last sweep that saw them."""
        return self.workers.sum(lambda worker: self._responses[worker].share[options].copy())
