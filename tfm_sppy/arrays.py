"""The two kinds of array that the solvers pass around."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]


def ranges(starts: Ints, sizes: Ints) -> Ints:
    """The numbers of several ranges, end to end."""
    offsets: Ints = np.repeat(starts + sizes - np.cumsum(sizes), sizes)
    return np.arange(len(offsets)) + offsets
