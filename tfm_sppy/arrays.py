"""The types of array that the solvers pass around, and a few operations on them.

Lists of unequal length are stored end to end in one array, as the rows of a sparse matrix are. A
second array, by convention named `first_...`, says where each list begins.
"""

from collections.abc import Hashable, Iterable
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Ints = NDArray[np.int64]


def ranges(starts: Ints, sizes: Ints) -> Ints:
    """Concatenate `range(start, start + size)` for each start and size."""
    offsets: Ints = np.repeat(starts + sizes - np.cumsum(sizes), sizes)
    return np.arange(len(offsets)) + offsets


def starts(sizes: Ints) -> Ints:
    """Return where each of several lists begins when they stand end to end, and then the total."""
    return np.concatenate([[0], np.cumsum(sizes)]).astype(np.int64)


def first_equal(items: Iterable[Hashable]) -> Ints:
    """Return, for each item, the position of the first item that equals it."""
    positions: dict[Hashable, int] = {}
    return np.array([positions.setdefault(item, i) for i, item in enumerate(items)], np.int64)


def first_equal_slices(table: Floats, first: Ints) -> Ints:
    """Return, for each slice `table[first[i] : first[i + 1]]`, the first slice equal to it."""
    content = table.tobytes()
    row_bytes = table.itemsize * table.shape[1]
    return first_equal(content[a:b] for a, b in pairwise((first * row_bytes).tolist()))
