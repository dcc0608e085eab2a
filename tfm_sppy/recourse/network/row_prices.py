"""Linking rows A x <= b in the capacity dual, where each has a price of its own.

A price adds its row's coefficients to the options' costs, and takes the row's right-hand side off
the bound. The kernel needs no other change.
"""

from typing import Any, NamedTuple

import numpy as np

from tfm_sppy.arrays import Floats, Ints
from tfm_sppy.recourse.network.response import Menus


class OptionRows(NamedTuple):
    """Some linking rows, stated over the menus' options. Each leaf or bundle has its own copy.

    Attributes:
        matrix: A sparse matrix with a column for each of `options`.
        transposed: The same matrix, with a row for each of `options`.
        sizes: The same matrix, without its signs.
        upper: Each row's right-hand side.
        weight: The probability of each row's leaf or bundle.
        options: The options that are in some row.
        chance: The probability of each of those options' nodes.
        paths: A column for each of those options: itself and the options of waiting that lead to
            it, padded with -1.
    """

    matrix: Any
    transposed: Any
    sizes: Any
    upper: Floats
    weight: Floats
    options: Ints
    chance: Floats
    paths: Ints

    @classmethod
    def of(
        cls, entries: tuple[Ints, Ints, Floats], upper: Floats, weight: Floats, menus: Menus
    ) -> "OptionRows":
        """Make the rows from each entry's row, option and value."""
        # Importing this takes as long as a small solve, and most instances have no rows.
        from scipy.sparse import csr_array

        row, option, value = entries
        options = np.arange(len(menus.group))
        menu_of = np.repeat(np.arange(len(menus.node)), np.diff(menus.first_option))
        above, paths = np.append(menus.parent[menu_of], -1), [options]
        while (above[paths[-1]] >= 0).any():
            paths.append(above[paths[-1]])
        matrix = csr_array((value, (row, option)), shape=(len(upper), len(options)))
        chance = menus.chance[menus.node[menu_of]]
        return cls(matrix, None, None, upper, weight, options, chance, np.array(paths)).at(
            slice(None)
        )

    def at(self, rows: Ints | slice) -> "OptionRows":
        """Keep only these rows, and the options that are in them."""
        matrix = self.matrix[rows]
        used = np.zeros(len(self.options), bool)
        used[matrix.indices] = True
        stored = matrix.data, (np.cumsum(used) - 1)[matrix.indices], matrix.indptr
        matrix = type(matrix)(stored, shape=(matrix.shape[0], int(used.sum())))
        by_option = self.options[used], self.chance[used], self.paths[:, used]
        return OptionRows(
            matrix, matrix.T, abs(matrix), self.upper[rows], self.weight[rows], *by_option
        )

    def extra_costs(self, prices: Floats) -> Floats:
        """Return what the rows' prices add to the cost of each of `options`, given its node."""
        return np.asarray(self.transposed @ (self.weight * prices) / self.chance)

    def amounts(self, shares_on_paths: Floats) -> Floats:
        """Return how much is taken of each of `options`, given the share of each of `paths`."""
        return np.asarray(shares_on_paths.prod(axis=0, where=self.paths >= 0))

    def worth_pricing(self, prices: Floats, amounts: Floats, tolerance: float) -> Ints:
        """Return the rows that are priced or broken, and the tight rows that share their options.

        A price on one row mostly pushes a flight into the next, so that one must be ready too.
        """
        excess = self.matrix @ amounts - self.upper
        active = (prices > 0) | (excess > tolerance)
        touched = np.zeros(len(self.options))
        touched[self.matrix[np.flatnonzero(active)].indices] = 1
        return np.flatnonzero(active | ((excess > -0.5) & (self.sizes @ touched > 0)))

    def curvature(self, amounts: Floats) -> Floats:
        """Estimate how fast each row's left side falls with its price, times rho."""
        split = self.matrix.power(2) @ (amounts * (1 - amounts))
        # Where no flight is split, the first to move will mostly have a small coefficient.
        inverse_squares = self.matrix.power(-2.0).sum(axis=1).clip(1e-300)
        return np.asarray(split + np.diff(self.matrix.indptr).clip(1) / inverse_squares / 2)
