"""What a plan's holding and diverting cost in a network: capacity prices, then whole flights."""

import numpy as np

from tfm_sppy.arrays import Floats, Ints
from tfm_sppy.recourse.engine import Expectation
from tfm_sppy.recourse.network.dual import SmoothedDual
from tfm_sppy.recourse.network.groups import NetworkGroups
from tfm_sppy.recourse.network.holding import Holding, HoldingProblem
from tfm_sppy.recourse.network.sweeps import ChoiceSets, PaddedScenarios, Sweeps
from tfm_sppy.runtime.deadline import Deadline
from tfm_sppy.runtime.workers import WorkerPool
from tfm_sppy.weather.chain import Chain

ROUGH = 1.0
"""At this tolerance flights take their ways first come, first served, and nothing is proved."""

_PRICE_ACCURACY = 0.05
"""The prices only choose the first columns, but rougher ones take more rounds to mend."""


class NetworkRecourse:
    """The `Recourse` of a network. Its tolerance is a share of the cost."""

    def __init__(
        self, groups: NetworkGroups, weather: Chain, workers: WorkerPool, deadline: Deadline
    ) -> None:
        self._groups, self._workers, self._deadline = groups, workers, deadline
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
        if tolerance < ROUGH and prices is None:
            prices = self._prices(counts, self._probabilities, self._capacities)
        holdings = self._holdings(counts, self._capacities, prices, tolerance)
        lower, upper = self._probabilities @ [(own.lower, own.cost) for own in holdings]
        patterns = [own.patterns for own in holdings]
        return Expectation(float(lower), float(upper), [], np.zeros(0), 0, patterns)

    def scenario_costs(self, counts: Floats, capacities: Ints) -> Floats:
        chances = np.full(len(capacities), 1 / len(capacities))
        prices = self._prices(counts, chances, capacities)
        return np.array([own.cost for own in self._holdings(counts, capacities, prices, 0.0)])

    def _holdings(
        self, counts: Floats, capacities: Ints, guess: Floats | None, tolerance: float
    ) -> list[Holding]:
        trajectories, prices = (
            self._groups.trajectories,
            np.zeros(capacities.shape) if guess is None else guess,
        )
        problem = HoldingProblem(trajectories, counts, capacities.shape[1])
        first_period = self._groups.period_of[
            trajectories.cell[trajectories.first_step[problem.flown]]
        ]
        order = problem.flown[np.argsort(first_period, kind="stable")]

        def fit(member: int) -> Holding:
            scenario = capacities[member], prices[member]
            found = (
                problem.solve(*scenario, tolerance, self._deadline) if tolerance < ROUGH else None
            )
            return found or problem.first_fit(*scenario, order)

        return self._workers.map(fit, range(len(capacities)))

    def _prices(self, counts: Floats, chances: Floats, capacities: Ints) -> Floats:
        """A row for each member. Here a flight's menu has one option: its group."""
        flights = np.repeat(np.arange(len(counts)), counts.round().astype(np.int64))
        members, numbers = PaddedScenarios.of([(chances, capacities)]), np.arange(len(flights) + 1)
        alone = 0 * flights, 0 * flights - 1, flights, members.first[:1], members.first[1:]
        sweeps = Sweeps(
            self._groups.trajectories,
            ChoiceSets(numbers, *alone, np.ones(1)),
            members,
            self._workers,
            self._deadline,
        )
        dual = SmoothedDual(sweeps, np.zeros(len(flights)))
        dual.maximise(_PRICE_ACCURACY)
        return dual.prices_by_leaf()[0]
