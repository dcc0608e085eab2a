"""An instance's limits and rotations, as rows A x <= b over the flights' choices.

A limit is one row. For a rotation, take a flight j that leaves airport a, and a period t:

    (flights up to j that have left a by t) - (flights before j that are ready at a by t)
        <= 1 if the aircraft starts at a, and otherwise 0

A flight is ready once it has landed and its turn is over. These rows admit exactly the plans that
`problem/links.py` admits if every round trip takes at least a period. Where one might take no time,
further rows keep the departures from its airport in order.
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


def amounts(measure: Measure, table: FlightTable, choices: Choices) -> Floats:
    """Return what each choice adds to a measure."""
    if measure == "planned_cost":
        return table.costs(choices)
    if measure == "ground_delay":
        return choices.delay.astype(float)
    counted = choices.route > 0 if measure == "reroutes" else ~choices.flown
    return np.asarray(counted, float)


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


def summed(row: Ints, choice: Ints, value: Floats) -> tuple[Ints, Ints, Floats]:
    """Sort entries by row and choice, add up those that share both, and drop the zeros."""
    width = choice.max(initial=0) + 1
    key = row * width + choice
    order = np.argsort(key, kind="stable")
    first = np.flatnonzero(np.diff(key[order], prepend=-1))
    totals = np.add.reduceat(value[order], first)
    kept = order[first[totals != 0]]
    return row[kept], choice[kept], totals[totals != 0]


def spread(first: Ints, stop: Ints) -> tuple[Ints, Ints]:
    """List the numbers of several ranges, and return for each its range and itself.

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
    limits = instance.limits
    measures = sorted({limit.measure for limit in limits})
    by_choice = np.array([amounts(measure, table, choices) for measure in measures])
    measure = np.array([measures.index(limit.measure) for limit in limits])
    upper = np.array([limit.at_most for limit in limits], float)
    row = np.repeat(np.arange(len(limits)), [len(covered) for covered in links.covered])
    flight = np.concatenate(links.covered)
    largest = np.maximum.reduceat(by_choice, first_choice[:-1], axis=1)[measure[row], flight]
    can_bind = (np.bincount(row, largest, len(limits)) > upper)[row]
    row, flight = row[can_bind], flight[can_bind]
    pair, choice = spread(first_choice[flight], first_choice[flight + 1])
    row = row[pair]
    value = by_choice[measure[row], choice]
    names = [limit.label(i) for i, limit in enumerate(limits)]
    return LinkingRows(row[value > 0], choice[value > 0], value[value > 0], upper, names)


class _Counts(NamedTuple):
    """Rows that count movements. A term adds its sign if its movement happens by its period.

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

    An arrival happens when its turn is over. The movements of one aircraft at one airport are
    numbered consecutively, in the order of the rotation. Each has its flight's choices, sorted by
    the period in which they make it happen.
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
        legs = [leg for rotation in links.legs for leg in rotation]
        rotation = np.repeat(np.arange(len(links.legs)), [2 * len(each) for each in links.legs])
        turns = np.array([turn for each in instance.rotations for turn in (*each.turns, 0)])
        codes: dict[str | None, int] = {}
        airport = np.array(
            [
                codes.setdefault(code, len(codes))
                for leg in legs
                for code in (table.flights[leg].origin, table.flights[leg].destination)
            ]
        )
        station = rotation * len(codes) + airport
        order = np.argsort(station, kind="stable")
        leg, station = order // 2, station[order]
        self._rotation, self._departs = rotation[order], order % 2 == 0
        self._first_here = np.searchsorted(station, station)
        """The aircraft's first movement at the same airport."""
        self._starts_here = (np.diff(rotation, prepend=-1) > 0)[order[self._first_here]]

        flight = np.array(legs)[leg]
        movement, choice = spread(first_choice[flight], first_choice[flight + 1])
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
        """State the rotations."""
        departures = np.flatnonzero(self._departs)
        pair, earlier = spread(self._first_here[departures], departures + 1)
        presence = self._aircraft_is_there(departures[pair], earlier)
        in_order = self._departures_keep_order(departures[pair], earlier)
        return _without_repeats(
            stacked([self._over_choices(presence), self._over_choices(in_order)])
        )

    def _aircraft_is_there(self, departure: Ints, earlier: Ints) -> _Counts:
        """State the module's rows, given each departure paired with the movements up to it.

        The left side falls only when an arrival is ready. So it peaks just before such a period,
        or in the last period in which one of the departures can happen.
        """
        last = np.full(len(self._departs), -_NEVER)
        leaving = self._departs[earlier]
        np.maximum.at(last, departure[leaving], self._latest[earlier[leaving]])
        departure, arrival = departure[~leaving], earlier[~leaving]
        pair, at = spread(
            self._stop(arrival, self._earliest[departure]), self._stop(arrival, last[departure])
        )
        every = np.flatnonzero(self._departs)
        departure = np.concatenate([departure[pair], every])
        period = np.concatenate([self._period[at] - 1, last[every]])
        distinct = np.unique(_keys(departure, period), return_index=True)[1]
        departure, period = departure[distinct], period[distinct]
        row, movement = spread(self._first_here[departure], departure + 1)
        sign, upper = np.where(self._departs[movement], 1, -1), 1 * self._starts_here[departure]
        return _Counts(row, movement, sign, period[row], upper, self._rotation[departure])

    def _departures_keep_order(self, departure: Ints, earlier: Ints) -> _Counts:
        """State that a flight does not leave by period t if an earlier one leaves after t."""
        needed = (earlier < departure) & self._departs[earlier] & self._may_take_no_time[earlier]
        departure, earlier = departure[needed], earlier[needed]
        stop = np.minimum(self._latest[departure] + 1, self._latest[earlier])
        pair, period = spread(self._earliest[departure], stop)
        departure, earlier, ones = departure[pair], earlier[pair], np.ones_like(period)
        return _Counts(
            row=np.tile(np.arange(len(period)), 3),
            movement=np.concatenate([departure, earlier, earlier]),
            sign=np.concatenate([ones, ones, -ones]),
            period=np.concatenate([period, self._latest[earlier], period]),
            upper=ones,
            rotation=self._rotation[departure],
        )

    def _over_choices(self, counts: _Counts) -> LinkingRows:
        """Write each term as a sum of choices, and drop the rows that no plan could break."""
        row, sign, size = counts.row, counts.sign, len(counts.upper)
        first, stop = self._first[counts.movement], self._first[counts.movement + 1]
        middle = self._stop(counts.movement, counts.period)
        largest = np.where(sign > 0, middle > first, -1 * (middle == stop))
        can_bind = np.bincount(row, largest, size) > counts.upper
        # A flight makes one choice, so a term is also 1 less the other choices. The shorter form
        # is taken: for a flight of long ago, that is only its cancellation.
        other = stop - middle < middle - first
        upper = counts.upper - np.bincount(row, sign * other, size)
        first, stop = np.where(other, middle, first), np.where(other, stop, middle)
        term, at = spread(first, np.where(can_bind[row], stop, first))
        value = np.where(other, -sign, sign).astype(float)
        entries = summed((np.cumsum(can_bind) - 1)[row[term]], self._choice[at], value[term])
        names = self._names[counts.rotation[can_bind]].tolist()
        return LinkingRows(*entries, upper[can_bind].astype(float), names)

    def _stop(self, movement: Ints, period: Ints | int) -> Ints:
        """Return the end of each movement's choices that make it happen by a period."""
        return np.searchsorted(self._keys, _keys(movement, period), side="right")


def _keys(movement: Ints, period: Ints | int) -> Ints:
    """Return numbers that sort by movement and then by period."""
    return movement * (4 * _NEVER) + period


def _without_repeats(rows: LinkingRows) -> LinkingRows:
    """Of rows with the same entries, keep the tightest. The entries must be sorted."""
    first = np.searchsorted(rows.row, np.arange(len(rows.upper) + 1))
    alike = first_equal_slices(np.stack([rows.choice, rows.value], axis=1), first)
    upper = rows.upper.copy()
    np.minimum.at(upper, alike, rows.upper)
    kept = (alike == np.arange(len(alike))) & (np.diff(first) > 0)
    entries = kept[rows.row]
    return LinkingRows(
        (np.cumsum(kept) - 1)[rows.row[entries]],
        rows.choice[entries],
        rows.value[entries],
        upper[kept],
        [rows.names[i] for i in np.flatnonzero(kept).tolist()],
    )
