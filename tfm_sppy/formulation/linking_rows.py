"""An instance's limits and rotations, as rows A x <= b over the flights' choices.

A limit caps a sum over some flights, such as their cancellations, and is one row. A rotation is the
sequence of flights that one aircraft makes. It has a row for each of its flights j and each period
t, which says that the aircraft is at j's origin a when j leaves:

    (flights up to j that have left a by t) - (flights before j that are ready at a by t)
        <= 1 if the aircraft starts at a, and otherwise 0

A flight is ready once it has landed and its turnaround is over. If every round trip takes at least
a period, these rows admit exactly the plans that `problem/links.py` admits. Where one might take no
time, further rows keep the departures from its airport in order.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tfm_sppy.arrays import Floats, Ints, first_equal_slices, ranges, starts
from tfm_sppy.errors import InputError
from tfm_sppy.formulation.first_stage import LinkingRows
from tfm_sppy.problem.choices import Choices, FlightTable
from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.links import Links, Measure
from tfm_sppy.problem.size_limits import MAX_ROW_ENTRIES

_NEVER = 2**34
"""This is later than any period, and stands for the time of a cancellation."""


def linking_rows(instance: Instance, table: FlightTable, choices: Choices) -> LinkingRows:
    """State the rows that tie an instance's flights together.

    Args:
        instance: The limits and rotations.
        table: The instance's flights.
        choices: Every choice of those flights, sorted by flight.

    Returns:
        First a row for each limit, in order, which has no entries if no plan could break it. Then
        the rotations' rows, without those that repeat another or that no plan could break.

    Raises:
        InputError: The rows would not fit in memory.
    """
    if not (instance.limits or instance.rotations):
        return LinkingRows()
    links = Links(instance)
    first_choice = np.searchsorted(choices.flight, np.arange(len(table.flights) + 1))
    parts = [_limit_rows(instance, links, table, choices, first_choice)] if instance.limits else []
    if instance.rotations:
        parts.append(_Movements(instance, links, table, choices, first_choice).rows())
    return stacked(parts)


def measure_by_choice(measure: Measure, table: FlightTable, choices: Choices) -> Floats:
    """Return what each choice adds to the sum that a limit with this measure caps."""
    match measure:
        case "planned_cost":
            return table.costs(choices)
        case "ground_delay":
            return choices.delay.astype(float)
        case "cancellations":
            return np.asarray(~choices.flown, float)
        case "reroutes":
            return np.asarray(choices.route > 0, float)


def stacked(parts: Sequence[LinkingRows]) -> LinkingRows:
    """Put several sets of rows one below another."""
    first_row = starts(np.array([len(part.upper) for part in parts], np.int64))
    return LinkingRows(
        np.concatenate([part.row + first for part, first in zip(parts, first_row, strict=False)]),
        np.concatenate([part.choice for part in parts]),
        np.concatenate([part.value for part in parts]),
        np.concatenate([part.upper for part in parts]),
        [name for part in parts for name in part.names],
    )


def merged_entries(row: Ints, choice: Ints, value: Floats) -> tuple[Ints, Ints, Floats]:
    """Sort entries by row and choice, add up those that share both, and drop the zeros."""
    width = choice.max(initial=0) + 1
    key = row * width + choice
    order = np.argsort(key, kind="stable")
    first = np.flatnonzero(np.diff(key[order], prepend=-1))
    totals = np.add.reduceat(value[order], first)
    kept = order[first[totals != 0]]
    return row[kept], choice[kept], totals[totals != 0]


def expanded_ranges(first: Ints, stop: Ints) -> tuple[Ints, Ints]:
    """List the numbers in the ranges from `first[i]` up to, but not including, `stop[i]`.

    Returns:
        Two arrays with an element for each number: the index i of its range, and the number.

    Raises:
        InputError: There are more numbers than the linking rows may have entries.
    """
    sizes = (stop - first).clip(0)
    if (count := int(sizes.sum())) > MAX_ROW_ENTRIES:
        raise InputError(
            f"the rows that link flights need {count:,} entries, which would not fit in memory; "
            f"the limit is {MAX_ROW_ENTRIES:,}, so link fewer flights or shorten the cost lists"
        )
    return np.repeat(np.arange(len(sizes)), sizes), ranges(first, sizes)


def _limit_rows(
    instance: Instance, links: Links, table: FlightTable, choices: Choices, first_choice: Ints
) -> LinkingRows:
    """Return a row for each limit."""
    limits = instance.limits
    measures = sorted({limit.measure for limit in limits})
    amounts = np.array([measure_by_choice(measure, table, choices) for measure in measures])
    measure_of_row = np.array([measures.index(limit.measure) for limit in limits])
    upper = np.array([limit.at_most for limit in limits], float)

    # Pair each row with the flights that it covers, unless they cannot exceed it at their worst.
    row = np.repeat(np.arange(len(limits)), [len(covered) for covered in links.covered])
    flight = np.concatenate(links.covered)
    largest = np.maximum.reduceat(amounts, first_choice[:-1], axis=1)[measure_of_row[row], flight]
    can_bind = (np.bincount(row, largest, len(limits)) > upper)[row]
    row, flight = row[can_bind], flight[can_bind]

    # Each pair gives an entry for each of the flight's choices.
    pair, choice = expanded_ranges(first_choice[flight], first_choice[flight + 1])
    row = row[pair]
    value = amounts[measure_of_row[row], choice]
    names = [limit.label(i) for i, limit in enumerate(limits)]
    return LinkingRows(row[value > 0], choice[value > 0], value[value > 0], upper, names)


class _MovementRows(NamedTuple):
    """Rows that count movements, which are departures and arrivals.

    A row is a sum of terms. A term adds its sign if its movement has happened by its period.

    Attributes:
        row: Each term's row.
        movement: Each term's movement.
        sign: Each term's sign.
        period: Each term's period.
        upper: Each row's right-hand side.
        rotation: Each row's rotation.
    """

    row: Ints
    movement: Ints
    sign: Ints
    period: Ints
    upper: Ints
    rotation: Ints


class _Movements:
    """The departures and arrivals of the flights that are in rotations.

    An arrival counts as happening when its turnaround is over. The movements of one aircraft at one
    airport are numbered consecutively, in the order of the rotation. Each movement has a list of
    its flight's choices, sorted by the period in which they make it happen. These lists stand end
    to end in `_choice` and `_period`, and movement m's begins at `_first[m]`.
    """

    def __init__(
        self,
        instance: Instance,
        links: Links,
        table: FlightTable,
        choices: Choices,
        first_choice: Ints,
    ) -> None:
        self._names = np.array([rotation.label for rotation in instance.rotations], object)

        # At first, leg i departs as movement 2 i and arrives as movement 2 i + 1.
        flight_of_leg = [flight for legs in links.legs for flight in legs]
        turns = np.array([turn for rotation in instance.rotations for turn in (*rotation.turns, 0)])
        rotation = np.repeat(np.arange(len(links.legs)), [2 * len(legs) for legs in links.legs])
        airport_numbers: dict[str | None, int] = {}
        airport = np.array(
            [
                airport_numbers.setdefault(code, len(airport_numbers))
                for flight in flight_of_leg
                for code in (table.flights[flight].origin, table.flights[flight].destination)
            ]
        )

        # Number the movements again, by aircraft and airport.
        aircraft_and_airport = rotation * len(airport_numbers) + airport
        order = np.argsort(aircraft_and_airport, kind="stable")
        aircraft_and_airport = aircraft_and_airport[order]
        leg = order // 2
        self._departs = order % 2 == 0
        self._rotation = rotation[order]
        self._first_here = np.searchsorted(aircraft_and_airport, aircraft_and_airport)
        """For each movement, the same aircraft's first movement at the same airport."""
        self._starts_here = (np.diff(rotation, prepend=-1) > 0)[order[self._first_here]]
        """For each movement, whether the aircraft begins its rotation at that airport."""

        # List each movement's choices by period.
        flight = np.array(flight_of_leg)[leg]
        movement, choice = expanded_ranges(first_choice[flight], first_choice[flight + 1])
        leaves = table.departures(choices)[choice]
        ready = table.arrivals(choices)[choice] + turns[leg[movement]]
        flown = choices.flown[choice]
        period = np.where(flown, np.where(self._departs[movement], leaves, ready), _NEVER)
        keys = _keys(movement, period)
        by_time = np.argsort(keys, kind="stable")
        self._keys, self._choice, self._period = keys[by_time], choice[by_time], period[by_time]
        self._first = np.searchsorted(movement, np.arange(len(flight) + 1))
        self._earliest = self._period[self._first[:-1]]
        self._latest = self._period[self._stop(np.arange(len(flight)), _NEVER - 1) - 1]
        self._may_take_no_time = np.bincount(movement, flown & (ready == leaves)) > 0

    def rows(self) -> LinkingRows:
        """Return the rows of all the rotations."""
        departures = np.flatnonzero(self._departs)
        pair, earlier = expanded_ranges(self._first_here[departures], departures + 1)
        presence = self._aircraft_is_there(departures[pair], earlier)
        in_order = self._departures_keep_order(departures[pair], earlier)
        return _without_repeats(
            stacked([self._over_choices(presence), self._over_choices(in_order)])
        )

    def _aircraft_is_there(self, departure: Ints, earlier: Ints) -> _MovementRows:
        """State the rows in the module's docstring, for the periods in which they can be tightest.

        The left side falls only when an arrival is ready. So it peaks just before such a period,
        or in the last period in which one of the departures can happen.

        Args:
            departure: With `earlier`, it pairs each departure with each movement of the same
                aircraft at the same airport, up to and including itself.
            earlier: The other movement of each pair.

        Returns:
            A row for each departure and each of those periods.
        """
        last_period = np.full(len(self._departs), -_NEVER)
        leaving = self._departs[earlier]
        np.maximum.at(last_period, departure[leaving], self._latest[earlier[leaving]])
        departure, arrival = departure[~leaving], earlier[~leaving]
        pair, position = expanded_ranges(
            self._stop(arrival, self._earliest[departure]),
            self._stop(arrival, last_period[departure]),
        )
        all_departures = np.flatnonzero(self._departs)
        departure = np.concatenate([departure[pair], all_departures])
        period = np.concatenate([self._period[position] - 1, last_period[all_departures]])
        distinct = np.unique(_keys(departure, period), return_index=True)[1]
        departure, period = departure[distinct], period[distinct]
        row, movement = expanded_ranges(self._first_here[departure], departure + 1)
        return _MovementRows(
            row=row,
            movement=movement,
            sign=np.where(self._departs[movement], 1, -1),
            period=period[row],
            upper=1 * self._starts_here[departure],
            rotation=self._rotation[departure],
        )

    def _departures_keep_order(self, departure: Ints, earlier: Ints) -> _MovementRows:
        """State that a flight does not leave by period t if an earlier one leaves after t."""
        needed = (earlier < departure) & self._departs[earlier] & self._may_take_no_time[earlier]
        departure, earlier = departure[needed], earlier[needed]
        stop = np.minimum(self._latest[departure] + 1, self._latest[earlier])
        pair, period = expanded_ranges(self._earliest[departure], stop)
        departure, earlier = departure[pair], earlier[pair]
        ones = np.ones_like(period)
        # (this one has left by t) + (the earlier one flies) - (the earlier one has left by t) <= 1
        return _MovementRows(
            row=np.tile(np.arange(len(period)), 3),
            movement=np.concatenate([departure, earlier, earlier]),
            sign=np.concatenate([ones, ones, -ones]),
            period=np.concatenate([period, self._latest[earlier], period]),
            upper=ones,
            rotation=self._rotation[departure],
        )

    def _over_choices(self, rows: _MovementRows) -> LinkingRows:
        """Write each term as a sum of choices, and drop the rows that no plan could break."""
        row, sign = rows.row, rows.sign
        # The choices from `first` to `middle` make a term's movement happen by its period.
        first, stop = self._first[rows.movement], self._first[rows.movement + 1]
        middle = self._stop(rows.movement, rows.period)
        largest = np.where(sign > 0, middle > first, -1 * (middle == stop))
        can_bind = np.bincount(row, largest, len(rows.upper)) > rows.upper

        # A flight makes one choice, so a term is also 1 less the other choices. The shorter form
        # is taken: for a flight of long ago, that is only its cancellation.
        complemented = stop - middle < middle - first
        upper = rows.upper - np.bincount(row, sign * complemented, len(rows.upper))
        first, stop = np.where(complemented, middle, first), np.where(complemented, stop, middle)
        value = np.where(complemented, -sign, sign).astype(float)

        term, position = expanded_ranges(first, np.where(can_bind[row], stop, first))
        new_row = np.cumsum(can_bind) - 1
        entries = merged_entries(new_row[row[term]], self._choice[position], value[term])
        names = self._names[rows.rotation[can_bind]].tolist()
        return LinkingRows(*entries, upper[can_bind].astype(float), names)

    def _stop(self, movement: Ints, period: Ints | int) -> Ints:
        """Return the end of each movement's choices that make it happen by a period."""
        return np.searchsorted(self._keys, _keys(movement, period), side="right")


def _keys(movement: Ints, period: Ints | int) -> Ints:
    """Return numbers that sort by movement and then by period."""
    return movement * (4 * _NEVER) + period


def _without_repeats(rows: LinkingRows) -> LinkingRows:
    """Drop empty rows, and keep the tightest of those with the same entries, which are sorted."""
    first_entry = np.searchsorted(rows.row, np.arange(len(rows.upper) + 1))
    first_alike = first_equal_slices(np.stack([rows.choice, rows.value], axis=1), first_entry)
    upper = rows.upper.copy()
    np.minimum.at(upper, first_alike, rows.upper)
    kept = (first_alike == np.arange(len(first_alike))) & (np.diff(first_entry) > 0)
    return rows._replace(upper=upper).subset(kept)
