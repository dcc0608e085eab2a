"""The recourse engine of a network, which evaluates a plan in each member of an ensemble.

Once the plan is fixed, the members are independent problems, which `holding.py` solves. It starts
from a guess at the capacity prices. If none comes with the plan, a rough ascent of the capacity
dual finds one for all the members at once.
"""

import numpy as np

from tfm_sppy.arrays import Floats, Ints
from tfm_sppy.recourse.engine import Expectation
from tfm_sppy.recourse.network.dual import SmoothedDual
from tfm_sppy.recourse.network.groups import NetworkGroups
from tfm_sppy.recourse.network.holding import HoldingParams, HoldingProblem, HoldingSolution
from tfm_sppy.recourse.network.sweeps import ChoiceSets, PaddedScenarios, Sweeps
from tfm_sppy.runtime.deadline import Deadline
from tfm_sppy.runtime.workers import WorkerPool
from tfm_sppy.weather.chain import Chain

ROUGH = 1.0
"""From this tolerance on, only the greedy heuristic runs, and the lower bound is 0."""
ROUGHEST = 2.0
"""From this tolerance on, and once the deadline has passed, that heuristic makes only one pass."""


class NetworkRecourse:
    """The `Recourse` of a network. After the deadline it falls back on the greedy heuristic."""

    def __init__(
        self,
        groups: NetworkGroups,
        weather: Chain,
        workers: WorkerPool,
        deadline: Deadline,
        params: HoldingParams | None = None,
    ) -> None:
        self._groups = groups
        self._workers = workers
        self._deadline = deadline
        self._params = params or HoldingParams()
        self._probabilities, self._capacities = weather.scenarios()

    def expect(
        self,
        counts: Floats,
        *,
        slots: range | None = None,
        tolerance: float = 0.0,
        amounts: bool = False,
        prices: Floats | None = None,
    ) -> Expectation:
        """Bound the expected cost, as `Recourse.expect` describes.

        The tolerance is a share of the cost. `slots` and `amounts` are ignored.

        Returns:
            The bounds, and each member's holds and diversions.
        """
        if prices is None and tolerance < ROUGH:
            prices = self._guess_prices(counts, self._probabilities, self._capacities)
        elif prices is None:
            prices = np.zeros(self._capacities.shape)
        solutions = self._solve_members(counts, self._capacities, prices, tolerance)
        bounds = [(solution.lower, solution.cost) for solution in solutions]
        lower, upper = (self._probabilities @ bounds).tolist()
        patterns = [solution.patterns for solution in solutions]
        return Expectation(lower, upper, cuts=[], amounts=np.zeros(0), nodes=0, patterns=patterns)

    def scenario_costs(self, counts: Floats, capacities: Ints) -> Floats:
        """Return the cost of the best holds and diversions found under each row of capacities."""
        probabilities = np.full(len(capacities), 1 / len(capacities))
        prices = self._guess_prices(counts, probabilities, capacities)
        solutions = self._solve_members(counts, capacities, prices, tolerance=0.0)
        return np.array([solution.cost for solution in solutions])

    def _solve_members(
        self, counts: Floats, capacities: Ints, prices: Floats, tolerance: float
    ) -> list[HoldingSolution]:
        """Find holds and diversions for each row of capacities, given a row of prices for each."""
        trajectories = self._groups.trajectories
        problem = HoldingProblem(trajectories, counts, capacities.shape[1], self._params)
        first_cell = trajectories.cell[trajectories.first_step[problem.flown]]
        first_come = problem.flown[np.argsort(self._groups.period_of[first_cell], kind="stable")]

        member_count, cells = capacities.shape
        fit_in_memory = self._params.batch_size // max(cells + problem.planned_slots, 1)
        even_share = member_count // (self._params.batches_per_worker * self._workers.size)
        size = max(min(fit_in_memory, even_share), 1)

        def solve_batch(start: int) -> list[HoldingSolution]:
            members = range(start, min(start + size, member_count))
            found: dict[int, HoldingSolution] = {}
            if tolerance < ROUGH:
                for member in members:
                    capacity, guess = capacities[member], prices[member]
                    if solution := problem.solve(capacity, guess, tolerance, self._deadline):
                        found[member] = solution
            if rest := [member for member in members if member not in found]:
                single_pass = tolerance >= ROUGHEST or self._deadline.passed
                greedy = problem.first_fit(capacities[rest], prices[rest], first_come, single_pass)
                found.update(zip(rest, greedy, strict=True))
            return [found[member] for member in members]

        batches = self._workers.map(solve_batch, range(0, member_count, size))
        return [solution for batch in batches for solution in batch]

    def _guess_prices(self, counts: Floats, probabilities: Floats, capacities: Ints) -> Floats:
        """Maximise the dual roughly with the plan fixed, and return each member's row of prices."""
        group_of_flight = np.repeat(np.arange(len(counts)), counts.round().astype(np.int64))
        flights = len(group_of_flight)
        members = PaddedScenarios.of([(probabilities, capacities)])
        # The tree has one node, and each flight has one option there, which is its planned trip.
        choice_sets = ChoiceSets(
            first_option=np.arange(flights + 1),
            node=np.zeros(flights, np.int64),
            parent=np.full(flights, -1),
            group=group_of_flight,
            first_scenario=members.first[:1],
            stop_scenario=members.first[1:],
            probability=np.ones(1),
        )
        trajectories = self._groups.trajectories
        sweeps = Sweeps(trajectories, choice_sets, members, self._workers, self._deadline)
        dual = SmoothedDual(sweeps, np.zeros(flights))
        dual.maximise(self._params.price_accuracy)
        return dual.prices_by_leaf()[0]
