"""The groups of flights that a network cannot tell apart, and the cells that they take.

A *cell* is a resource in a period. A *profile* is a flight's route at one speed, and a *trip* is a
profile with a ground delay. Two trips are in one group if their profiles have the same crossings
and the same costs of recourse, and if their first crossings fall in the same period.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tfm_sppy.arrays import Ints, first_equal, ranges, starts
from tfm_sppy.errors import InputError
from tfm_sppy.problem.capacity import resource_capacity
from tfm_sppy.problem.choices import CANCELLED, Choices, FlightTable
from tfm_sppy.problem.forecast import Ensemble
from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.size_limits import MAX_SLOTS_OF_TRIPS
from tfm_sppy.recourse.network.dynamic_program import Trajectories


class _Profiles(NamedTuple):
    """Every flight's routes at every speed.

    Attributes:
        flight: Each profile's flight.
        lead: The periods from each profile's departure to its first crossing, or 0 if it has none.
        first_crossing: Where each profile's rows of `crossings` begin.
        crossings: A row for each crossing. It holds the resource, the periods since the profile's
            first crossing, and the length of the stay.
        same_costs: For each profile, the first flight that has the same costs of recourse.
    """

    flight: Ints
    lead: Ints
    first_crossing: Ints
    crossings: Ints
    same_costs: Ints


class NetworkGroups:
    """Every group that some trip falls in, and the cells that those trips can reach.

    The cells are numbered by resource and then by period. So holding for one period moves a flight
    to the next cell.

    Attributes:
        resources: The names of the resources.
        periods: The periods in which some flight could take a slot.
        trajectories: The cells that each group takes, and its costs.
        resource_of: Each cell's resource.
        period_of: Each cell's period.
    """

    def __init__(self, table: FlightTable, resources: Sequence[str]) -> None:
        """Find the groups.

        Raises:
            InputError: The trips take too many slots to list.
        """
        self.resources = resources
        self._table = table
        profile_counts = table.routes * table.speeds
        self._first_profile = starts(profile_counts)
        flight_of_profile = np.repeat(np.arange(len(table.flights)), profile_counts)
        profiles = self._list_profiles(flight_of_profile)
        self.trajectories = self._list_trajectories(profiles, *self._group_trips(profiles))

    def __len__(self) -> int:
        return len(self.trajectories.same_costs)

    def numbers(self, choices: Choices) -> Ints:
        """Return each choice's group, or `CANCELLED`."""
        table, flight = self._table, choices.flight
        speed = choices.speed_change + table.max_early[flight]
        profile = self._first_profile[flight] + speed * table.routes[flight] + choices.route.clip(0)
        group = self._group_of_trip[self._first_trip[profile] + choices.delay]
        return np.where(choices.flown, group, CANCELLED)

    def capacities(self, instance: Instance, ensemble: Ensemble) -> Ints:
        """Return the capacities, with a row for each member and a column for each cell."""
        table = np.empty((len(ensemble.members), len(self.period_of)), np.int64)
        first = np.searchsorted(self.resource_of, np.arange(len(self.resources) + 1))
        for name, start, stop in zip(self.resources, first, first[1:], strict=False):
            periods = self.period_of[start:stop]
            table[:, start:stop] = resource_capacity(instance, ensemble, name, periods)
        return table

    def _list_profiles(self, flight: Ints) -> _Profiles:
        """List the profiles' crossings, given the flight of each profile.

        Returns:
            The profiles.

        Raises:
            InputError: There are too many crossings to list.
        """
        table = self._table
        resource_number = {name: i for i, name in enumerate(self.resources)}
        routes = [route.crossings for f in table.flights for route in f.routes]
        rows = [(resource_number[c.resource], c.after, c.periods) for r in routes for c in r]
        first_row = starts(np.array([len(route) for route in routes], np.int64))
        position = np.arange(len(flight)) - self._first_profile[flight]
        speed, route = np.divmod(position, table.routes[flight])
        route += table.first_route[flight]
        sizes = np.diff(first_row)[route]
        if sizes.sum() > MAX_SLOTS_OF_TRIPS:
            raise InputError(
                f"the flights' routes have {sizes.sum():,} crossings at all their speeds, and the "
                f"limit is {MAX_SLOTS_OF_TRIPS:,}; use fewer changes of speed or fewer crossings"
            )
        crossings = np.array(rows, np.int64).reshape(-1, 3)[ranges(first_row[route], sizes)]
        first_crossing = starts(sizes)

        # A change of speed moves each crossing by its share of the route, as in `route.stays`.
        after = crossings[:, 1]
        change = np.repeat(speed - table.max_early[flight], sizes)
        enroute = np.repeat(table.enroute[route], sizes)
        after += np.where(enroute, (2 * change * after + enroute) // (2 * enroute.clip(1)), change)
        # Count each profile's periods from its first crossing, so that equal profiles look equal.
        lead = np.append(after, 0)[first_crossing[:-1]] * (sizes > 0)
        after -= np.repeat(lead, sizes)
        same_costs = first_equal((f.hold_costs, f.divert_cost) for f in table.flights)[flight]
        return _Profiles(flight, lead, first_crossing, crossings, same_costs)

    def _group_trips(self, profiles: _Profiles) -> tuple[Ints, Ints]:
        """Find each trip's group, and return each group's profile and first period."""
        content = profiles.crossings.tobytes()
        row_bytes = 3 * profiles.crossings.itemsize
        spans = pairwise((profiles.first_crossing * row_bytes).tolist())
        routes = (content[start:stop] for start, stop in spans)
        same_profile = first_equal(zip(profiles.same_costs.tolist(), routes, strict=True))

        delay_counts = self._table.max_delay[profiles.flight] + 1
        self._first_trip = starts(delay_counts)
        profile = np.repeat(np.arange(len(delay_counts)), delay_counts)
        earliest = self._table.departure[profiles.flight] + profiles.lead
        # The period of a trip that crosses nothing makes no difference, and so is taken to be 0.
        has_crossings = np.diff(profiles.first_crossing) > 0
        period = ranges(earliest, delay_counts) * has_crossings[profile]
        offset = period - period.min(initial=0)
        key = same_profile[profile] * (offset.max(initial=0) + 1) + offset
        _, example, self._group_of_trip = np.unique(key, return_index=True, return_inverse=True)
        return profile[example], period[example]

    def _list_trajectories(
        self, profiles: _Profiles, profile: Ints, first_period: Ints
    ) -> Trajectories:
        """List the groups' steps and costs, given each one's profile and first period.

        Returns:
            The groups' trajectories.

        Raises:
            InputError: There are too many steps to list.
        """
        first_crossing = profiles.first_crossing
        step_counts = np.diff(starts(profiles.crossings[:, 2])[first_crossing])[profile]
        if (slots := step_counts.sum()) > MAX_SLOTS_OF_TRIPS:
            raise InputError(
                f"the flights' possible trips take {slots:,} slots in all, and the limit is "
                f"{MAX_SLOTS_OF_TRIPS:,}; use fewer crossings, fewer delays or longer periods"
            )

        flight = profiles.flight[profile]
        costs_by_flight = [(0.0, *f.hold_costs, f.divert_cost) for f in self._table.flights]
        first_cost = starts(np.array([len(costs) for costs in costs_by_flight], np.int64))
        all_costs = np.array([cost for costs in costs_by_flight for cost in costs], float)
        cost_counts = np.diff(first_cost)[flight]
        _, first_of_kind, kind = np.unique(
            profiles.same_costs[profile], return_index=True, return_inverse=True
        )

        crossing_counts = np.diff(first_crossing)[profile]
        rows = ranges(first_crossing[profile], crossing_counts)
        resource, after, stay = profiles.crossings[rows].T
        period = after + np.repeat(first_period, crossing_counts)
        longest_hold = np.repeat(cost_counts - 2, crossing_counts)
        first_cell = self._number_cells(resource, period, stay + longest_hold)
        may_hold = np.zeros(slots, bool)
        may_hold[starts(stay)[:-1]] = True
        return Trajectories(
            first_step=starts(step_counts),
            cell=ranges(first_cell, stay),
            may_hold=may_hold,
            first_cost=starts(cost_counts),
            cost=all_costs[ranges(first_cost[flight], cost_counts)],
            same_costs=first_of_kind[kind],
        )

    def _number_cells(self, resource: Ints, period: Ints, reach: Ints) -> Ints:
        """Number the cells that the crossings can reach.

        Args:
            resource: Each crossing's resource.
            period: The period in which each crossing is planned to begin.
            reach: The number of periods, from that one on, in which it could take a slot.

        Returns:
            Each crossing's first cell.
        """
        self.periods = range(period.min(), (period + reach).max()) if len(period) else range(1, 1)
        # In a grid of all resources and periods, count the crossings that cover each position.
        position = resource * len(self.periods) + period - self.periods.start
        size = len(self.resources) * len(self.periods) + 1
        opened = np.bincount(position, minlength=size)
        closed = np.bincount(position + reach, minlength=size)
        used = np.cumsum(opened - closed) > 0
        self.resource_of, offsets = np.divmod(np.flatnonzero(used), max(len(self.periods), 1))
        self.period_of: Ints = self.periods.start + offsets
        return (np.cumsum(used) - 1)[position]
