"""Groups of flights that a network cannot tell apart, and the cells that they take."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from tfm_sppy.arrays import Ints, first_equal, ranges, starts
from tfm_sppy.errors import InputError
from tfm_sppy.problem.capacity import resource_capacity
from tfm_sppy.problem.choices import CANCELLED, Choices, FlightTable
from tfm_sppy.problem.forecast import Ensemble
from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.size_limits import MAX_SLOTS_OF_TRIPS
from tfm_sppy.recourse.network.dynamic_program import Trajectories


class NetworkGroups:
    """Every group that some trip falls in. Cells that no trip can reach are left out.

    A *profile* is a flight's route at one speed. Two trips are in one group if their profiles have
    the same crossings and the same costs of recourse, and their first crossings fall together.

    Attributes:
        resources: The names of the resources.
        periods: The periods in which some flight could take a slot.
        passages: The cells that each group takes, and its costs.
        resource_of: Each cell's resource.
        period_of: Each cell's period.
    """

    def __init__(self, table: FlightTable, resources: Sequence[str]) -> None:
        """Find the groups.

        Raises:
            InputError: The trips take too many slots to list.
        """
        self.resources, self._table = resources, table
        self._first_profile = starts(table.routes * table.speeds)
        flight = np.repeat(np.arange(len(table.flights)), table.routes * table.speeds)
        first_crossing, crossings = self._crossings(flight)
        crosses = np.diff(first_crossing) > 0
        # Count each profile's periods from its first crossing, so that equal profiles look equal.
        lead = np.append(crossings[:, 1], 0)[first_crossing[:-1]] * crosses
        crossings[:, 1] -= np.repeat(lead, np.diff(first_crossing))
        costs = [(0.0, *f.hold_costs, f.divert_cost) for f in table.flights]
        same_costs, content = first_equal(costs)[flight], crossings.tobytes()
        bounds = pairwise((first_crossing * crossings.itemsize * 3).tolist())
        alike = first_equal(
            zip(same_costs.tolist(), (content[a:b] for a, b in bounds), strict=True)
        )

        delays = table.most_delay[flight] + 1
        self._first_trip = starts(delays)
        profile = np.repeat(np.arange(len(flight)), delays)
        start = ranges(table.departure[flight] + lead, delays) * crosses[profile]
        offset = start - start.min(initial=0)
        key = alike[profile] * (offset.max(initial=0) + 1) + offset
        _, example, self._group_of_trip = np.unique(key, return_index=True, return_inverse=True)
        profile, start = profile[example], start[example]

        slots = np.diff(starts(crossings[:, 2])[first_crossing])[profile]
        if slots.sum() > MAX_SLOTS_OF_TRIPS:
            raise InputError(
                f"the flights' possible trips take {slots.sum():,} slots in all, and the limit is "
                f"{MAX_SLOTS_OF_TRIPS:,}; use fewer crossings, fewer delays or longer periods"
            )
        first_cost = starts(np.array([len(listed) for listed in costs], np.int64))
        cost_sizes = np.diff(first_cost)[flight[profile]]
        every_cost = np.array([cost for listed in costs for cost in listed], float)
        crossing_counts = np.diff(first_crossing)[profile]
        resource, period, stay = crossings[ranges(first_crossing[profile], crossing_counts)].T
        period = period + np.repeat(start, crossing_counts)
        cell = self._number_cells(
            resource, period, stay + np.repeat(cost_sizes - 2, crossing_counts)
        )
        may_hold = np.zeros(slots.sum(), bool)
        may_hold[starts(stay)[:-1]] = True
        _, first_alike, kind = np.unique(
            same_costs[profile], return_index=True, return_inverse=True
        )
        self.trajectories = Trajectories(
            first_step=starts(slots),
            cell=ranges(cell, stay),
            may_hold=may_hold,
            first_cost=starts(cost_sizes),
            cost=every_cost[ranges(first_cost[flight[profile]], cost_sizes)],
            same_costs=first_alike[kind],
        )

    def __len__(self) -> int:
        return len(self.trajectories.same_costs)

    def numbers(self, choices: Choices) -> Ints:
        """Return each choice's group, or `CANCELLED`."""
        table, flight = self._table, choices.flight
        speed = choices.speed_change + table.most_early[flight]
        profile = self._first_profile[flight] + speed * table.routes[flight] + choices.route.clip(0)
        group = self._group_of_trip[self._first_trip[profile] + choices.delay]
        return np.where(choices.flown, group, CANCELLED)

    def capacities(self, instance: Instance, ensemble: Ensemble) -> Ints:
        """Return a table with a row for each member and a column for each cell."""
        table = np.empty((len(ensemble.members), len(self.period_of)), np.int64)
        first = np.searchsorted(self.resource_of, np.arange(len(self.resources) + 1))
        for name, start, stop in zip(self.resources, first, first[1:], strict=False):
            periods = self.period_of[start:stop]
            table[:, start:stop] = resource_capacity(instance, ensemble, name, periods)
        return table

    def _crossings(self, flight: Ints) -> tuple[Ints, Ints]:
        """List the profiles' crossings, given each profile's flight.

        Returns:
            Where each profile's crossings begin, and a row for each crossing. A row holds the
            resource, the periods after departure and the length of the stay.
        """
        table, number = self._table, {name: i for i, name in enumerate(self.resources)}
        routes = [route.crossings for f in table.flights for route in f.routes]
        listed = [(number[c.resource], c.after, c.periods) for route in routes for c in route]
        first = starts(np.array([len(route) for route in routes], np.int64))
        position = np.arange(len(flight)) - self._first_profile[flight]
        speed, route = np.divmod(position, table.routes[flight])
        route += table.first_route[flight]
        sizes = np.diff(first)[route]
        if sizes.sum() > MAX_SLOTS_OF_TRIPS:
            raise InputError(
                f"the flights' routes have {sizes.sum():,} crossings at all their speeds, and the "
                f"limit is {MAX_SLOTS_OF_TRIPS:,}; use fewer changes of speed or fewer crossings"
            )
        crossings = np.array(listed, np.int64).reshape(-1, 3)[ranges(first[route], sizes)]
        # A change of speed moves each crossing by its share of the way, as in `route.stays`.
        change = np.repeat(speed - table.most_early[flight], sizes)
        enroute, after = np.repeat(table.enroute[route], sizes), crossings[:, 1]
        after += np.where(enroute, (2 * change * after + enroute) // (2 * enroute.clip(1)), change)
        return starts(sizes), crossings

    def _number_cells(self, resource: Ints, period: Ints, reach: Ints) -> Ints:
        """Number the cells that the crossings can reach, and return each crossing's first."""
        self.periods = range(period.min(), (period + reach).max()) if len(period) else range(1, 1)
        place = resource * len(self.periods) + period - self.periods.start
        size = len(self.resources) * len(self.periods) + 1
        opened = np.bincount(place, minlength=size) - np.bincount(place + reach, minlength=size)
        used = np.cumsum(opened) > 0
        self.resource_of, offsets = np.divmod(np.flatnonzero(used), max(len(self.periods), 1))
        self.period_of: Ints = self.periods.start + offsets
        return (np.cumsum(used) - 1)[place]
