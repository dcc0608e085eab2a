"""What the flights do at given prices, each on its own: one sweep of the capacity-price dual.

At each node of the tree of updates a flight has a *menu*: the choices that are due there, and to
wait for the next update. With a proximal term, its shares are a projection onto the simplex.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from tfm_sppy.arrays import Floats, Ints
from tfm_sppy.recourse.network.lanes import WIDTH, spread, store
from tfm_sppy.recourse.network.traversal import Market, Passages, Trail, empty_trail, traverse
from tfm_sppy.recourse.network.ways import empty_ways, first_fit, list_ways
from tfm_sppy.runtime.compiled import kernel, one_at_a_time, subroutine

CANCEL, WAIT = -1, -2
"""In place of a group."""


class Menus(NamedTuple):
    """Sorted by flight, and then with every menu before its parent."""

    first_option: Ints
    node: Ints
    parent: Ints
    """The option of waiting that leads to each menu, or -1."""
    group: Ints
    """Of each option."""
    first_member: Ints
    stop_member: Ints
    chance: Floats
    """These three are by node."""


class Objective(NamedTuple):
    """A menu's shares x cost `cost @ x + rho / 2 * |x - centre|^2`, and their passages' prices."""

    cost: Floats
    centre: Floats
    rho: float


class Response(NamedTuple):
    """What one worker's flights do."""

    share: Floats
    """Each option's share of its menu."""
    scratch: Floats
    """By option: going up the tree a cost, and coming down the share of the flight."""
    price: Floats
    flights: Floats
    """These two are by *key*: a node and a group. A price that was not needed is NaN."""
    priced: Ints
    tally: Ints
    """How many keys are listed in `priced`, and how many members those have in all."""
    load: Floats


def empty_response(passages: Passages, menus: Menus, prices: int) -> Response:
    keys, options = len(menus.chance) * (len(passages.first_step) - 1), len(menus.group)
    priced, tally = np.zeros(min(keys, options), np.int64), np.zeros(2, np.int64)
    unpriced, loads = np.full(keys, np.nan), np.zeros(prices)
    share, scratch = np.zeros((2, options))
    return Response(share, scratch, unpriced, np.zeros(keys), priced, tally, loads)


@kernel
def respond(
    passages: Passages,
    menus: Menus,
    objective: Objective,
    market: Market,
    trail: Trail,
    response: Response,
    swept: Ints,
) -> float:
    """The least expected cost of these menus' flights. With a rho, also their shares and loads."""
    groups, least = len(passages.first_step) - 1, 0.0
    for i in range(response.tally[0]):
        response.price[response.priced[i]], response.flights[response.priced[i]] = np.nan, 0.0
    response.tally[0] = response.tally[1] = 0
    for menu in swept:
        if menus.parent[menu] >= 0:
            response.scratch[menus.parent[menu]] = 0.0
    for menu in swept:
        value = _choose(passages, menus, objective, market, trail, response, menu)
        if menus.parent[menu] < 0:
            least += menus.chance[menus.node[menu]] * value
        else:
            response.scratch[menus.parent[menu]] += menus.chance[menus.node[menu]] * value
    if objective.rho == 0:
        return least
    for i in range(len(swept) - 1, -1, -1):
        menu = swept[i]
        reach = response.scratch[menus.parent[menu]] if menus.parent[menu] >= 0 else 1.0
        for option in range(menus.first_option[menu], menus.first_option[menu + 1]):
            flights = reach * response.share[option]
            response.scratch[option] = flights
            if flights > 0 and menus.group[option] >= 0:
                response.flights[menus.node[menu] * groups + menus.group[option]] += flights
    width = len(market.probability)
    for cell in range(len(market.next_watched) - 1):
        if market.next_watched[cell] == cell:
            for member in range(0, width, WIDTH):
                store(response.load, cell * width + member, spread(0.0))
    for i in range(response.tally[0]):
        node, group = divmod(response.priced[i], groups)
        flights = response.flights[response.priced[i]]
        if flights > 0:
            members = (menus.first_member[node], menus.stop_member[node])
            traverse(passages, market, trail, group, members, flights, response.load)
    return least


@kernel
def reaching(
    passages: Passages, menus: Menus, last: Response, next_cell: Ints, swept: Ints, near: np.ndarray
) -> None:
    """Mark the menus in which the last sweep priced an option that can reach one of the cells."""
    groups = len(passages.first_step) - 1
    for i in range(len(swept)):
        for option in range(menus.first_option[swept[i]], menus.first_option[swept[i] + 1]):
            group = menus.group[option]
            if group >= 0 and not np.isnan(last.price[menus.node[swept[i]] * groups + group]):
                holds = passages.first_cost[group + 1] - passages.first_cost[group] - 1
                for step in range(passages.first_step[group], passages.first_step[group + 1]):
                    near[i] |= next_cell[passages.cell[step]] < passages.cell[step] + holds


@subroutine
def _choose(
    passages: Passages,
    menus: Menus,
    objective: Objective,
    market: Market,
    trail: Trail,
    response: Response,
    menu: int,
) -> float:
    """Price the options that may get a share, and return the menu's least cost."""
    first, stop, node = menus.first_option[menu], menus.first_option[menu + 1], menus.node[menu]
    members, rho = (menus.first_member[node], menus.stop_member[node]), objective.rho
    least, constant = np.inf, 0.0
    for option in range(first, stop):
        centre, group = objective.centre[option], menus.group[option]
        cost = objective.cost[option] - rho * centre
        constant += rho / 2 * centre * centre
        if group == WAIT:
            cost += response.scratch[option] / menus.chance[node]
        elif group >= 0 and cost < least + rho:  # Else no price can make it pay.
            key = node * (len(passages.first_step) - 1) + group
            if np.isnan(response.price[key]):
                price = traverse(passages, market, trail, group, members, 0.0, response.load)
                response.price[key] = price / menus.chance[node]
                response.priced[response.tally[0]] = key
                response.tally[0] += 1
                response.tally[1] += members[1] - members[0]
            cost += response.price[key]
        response.scratch[option], least = cost, min(least, cost)
    if rho == 0:
        return least
    return least + constant + _project(response.scratch, response.share, first, stop, least, rho)


@subroutine
def _project(cost: Floats, share: Floats, first: int, stop: int, least: float, rho: float) -> float:
    """Fill the cheapest options to one level (Michelot), and return what they cost past `least`."""
    level, filled = rho, 0
    while True:
        depth, count = rho, 0
        for option in range(first, stop):
            if cost[option] - least < level:
                depth, count = depth + (cost[option] - least), count + 1
        level = min(level, depth / count)
        if count in (1, filled):
            break
        filled = count
    squares = 0.0
    for option in range(first, stop):
        share[option] = max(level - (cost[option] - least), 0.0) * (1 / rho)
        squares += share[option] * share[option]
    return level - rho / 2 * squares


@cache
def load_price_kernel() -> None:
    """Compile the kernels or read them from the cache, so that no time limit pays for that."""
    ints, floats = np.zeros(1, np.int64), np.zeros(0)
    passages = Passages(ints, ints, np.zeros(0, bool), ints, floats)
    menus = Menus(ints, ints, ints, ints, ints, ints, floats)
    problem = passages, menus, Objective(floats, floats, 0.0)
    response, ways = empty_response(passages, menus, 0), empty_ways(passages, 0, 0)
    with one_at_a_time(respond):
        respond(
            *problem, Market(floats, floats, ints, 0.0), empty_trail(passages), response, ints[:0]
        )
        reaching(passages, menus, response, ints, ints[:0], np.zeros(0, bool))
        list_ways(passages, floats, ints[:0], 0.0, 0, ways)
        first_fit(passages, floats, ints, ints[:0], ways)
