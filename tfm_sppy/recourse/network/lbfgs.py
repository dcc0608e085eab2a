"""Projected L-BFGS over numbers that may not be negative.

scipy's L-BFGS-B takes as many steps, but six times as long over each.
"""

from collections import deque
from collections.abc import Callable
from itertools import count
from typing import NamedTuple

import numpy as np

from tfm_sppy.arrays import Floats

_MEMORY = 5
_MOST_BACKTRACKS = 12
_SUFFICIENT = 1e-4


class Descent(NamedTuple):
    """Where a descent ended."""

    point: Floats
    gain: float
    step_size: float
    """Its last estimate of the inverse curvature, from which the next descent can start."""


class _Pair(NamedTuple):
    move: Floats
    change: Floats
    curvature: float


def descend(
    function: Callable[[Floats], tuple[float, Floats]],
    point: Floats,
    at_point: tuple[float, Floats],
    step_size: float,
    more: Callable[[int], bool],
    negligible: float,
) -> Descent:
    """Lower a function for as long as `more(steps so far)` is true.

    Args:
        function: Returns the value and the gradient at a point. It is last called at the end point.
        point: Where to start.
        at_point: What `function` returns there.
        step_size: An estimate of the inverse curvature.
        more: Says whether to take another step.
        negligible: A gain this small may be the function's rounding, and is not worth a search.
    """
    value, gradient = at_point
    first_value, steps = value, 0
    pairs: deque[_Pair] = deque(maxlen=_MEMORY)
    while more(steps):
        direction = _direction(gradient, (point > 0) | (gradient < 0), pairs, step_size)
        for backtracks in count():
            trial = np.maximum(point - direction, 0)
            move = trial - point
            slope = float(gradient @ move)
            trial_value, trial_gradient = function(trial)
            if trial_value == np.inf:  # Time ran out in the middle of the call.
                return Descent(point, first_value - value, step_size)
            if trial_value <= value + _SUFFICIENT * min(slope, 0):
                break
            if backtracks == _MOST_BACKTRACKS or abs(slope) < negligible:
                function(point)  # The caller may read what the last call left behind.
                return Descent(point, first_value - value, step_size)
            # Go to the bottom of the parabola through what is known, within reason.
            bottom = -slope / (2 * (trial_value - value - slope)) if slope < 0 else 0.3
            direction *= min(max(bottom, 0.1), 0.5)
        if not slope:
            break
        change = (trial_gradient - gradient) * (move != 0)
        curvature, squared = float(move @ change), float(change @ change)
        if curvature > 1e-10 * squared:
            pairs.append(_Pair(move, change, curvature))
            step_size = curvature / squared
        else:
            step_size *= 2
        point, value, gradient, steps = trial, trial_value, trial_gradient, steps + 1
    return Descent(point, first_value - value, step_size)


def _direction(gradient: Floats, free: np.ndarray, pairs: deque[_Pair], size: float) -> Floats:
    """The two-loop recursion (Nocedal and Wright, algorithm 7.4), on the free variables."""
    direction, weights = gradient * free, []
    for move, change, curvature in reversed(pairs):
        weights.append(move @ direction / curvature)
        direction -= weights[-1] * change
    direction *= size * free
    for (move, change, curvature), weight in zip(pairs, reversed(weights), strict=True):
        direction += (weight - change @ direction / curvature) * move
    return np.asarray(direction * free)
