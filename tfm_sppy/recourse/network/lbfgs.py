"""Projected L-BFGS, which minimises a smooth convex function over nonnegative variables.

A variable is *free* if it is positive, or if the gradient would make it so. Each step applies the
two-loop recursion to the gradient of the free variables, which gives a direction d. The next point
is max(x - t d, 0), where backtracking from t = 1 finds a t that meets Armijo's condition.

SciPy's L-BFGS-B takes as many steps, but six times as long over each.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple

import numpy as np

from tfm_sppy.arrays import Floats


@dataclass(frozen=True)
class LbfgsParams:
    """Settings of L-BFGS and of its line search.

    Attributes:
        memory: The latest steps from which the curvature is estimated. A longer memory gives better
            directions, each of which takes longer to work out.
        sufficient_decrease: A step must gain this share of what the gradient promises. A larger
            share backtracks more often.
        max_backtracks: The descent ends at a step that still fails after this many.
        shrink_range: Each backtrack shortens the step by a factor in this range.
        default_shrink: It uses this factor if the projected step does not lead downhill.
        least_curvature: A step is remembered only if its estimate of the inverse curvature is above
            this, which keeps the approximate Hessian positive definite.
    """

    memory: int = 5
    sufficient_decrease: float = 1e-4
    max_backtracks: int = 12
    shrink_range: tuple[float, float] = (0.1, 0.5)
    default_shrink: float = 0.3
    least_curvature: float = 1e-10


class Descent(NamedTuple):
    """The outcome of a descent.

    Attributes:
        point: Where it ended.
        gain: How far the function fell.
        step_size: The last estimate of the inverse curvature, from which another descent can start.
    """

    point: Floats
    gain: float
    step_size: float


class _CorrectionPair(NamedTuple):
    """One step s, the change y of the gradient over it, and their inner product."""

    move: Floats
    change: Floats
    curvature: float


def descend(
    function: Callable[[Floats], tuple[float, Floats]],
    point: Floats,
    at_point: tuple[float, Floats],
    step_size: float,
    should_continue: Callable[[int], bool],
    negligible_gain: float,
    params: LbfgsParams | None = None,
) -> Descent:
    """Take steps that lower a function, until told to stop or until no step succeeds.

    Args:
        function: Returns the value and the gradient at a point. An infinite value says that time
            ran out, and ends the descent. Otherwise its last call is at the end point.
        point: Where to start.
        at_point: What `function` returns there.
        step_size: An estimate of the inverse curvature.
        should_continue: Says whether to take another step, given the number taken so far.
        negligible_gain: A gain this small may be a rounding error, and is not worth a search.
        params: The method's settings.

    Returns:
        The end point and the gain.
    """
    params = params or LbfgsParams()
    least_shrink, max_shrink = params.shrink_range
    value, gradient = at_point
    first_value = value
    pairs: deque[_CorrectionPair] = deque(maxlen=params.memory)
    steps = 0
    while should_continue(steps):
        free = (point > 0) | (gradient < 0)
        direction = _direction(gradient, free, pairs, step_size)
        for backtracks in count():
            trial = np.maximum(point - direction, 0)
            move = trial - point
            slope = float(gradient @ move)
            trial_value, trial_gradient = function(trial)
            if trial_value == np.inf:
                return Descent(point, first_value - value, step_size)
            if trial_value <= value + params.sufficient_decrease * min(slope, 0):
                break
            if backtracks == params.max_backtracks or abs(slope) < negligible_gain:
                function(point)  # The caller may read what the last call left behind.
                return Descent(point, first_value - value, step_size)
            shrink = params.default_shrink
            if slope < 0:
                # This is the minimum of the parabola that fits the two values and the slope.
                shrink = -slope / (2 * (trial_value - value - slope))
            direction *= min(max(shrink, least_shrink), max_shrink)
        if not slope:
            break
        change = (trial_gradient - gradient) * (move != 0)
        curvature = float(move @ change)
        squared_change = float(change @ change)
        if curvature > params.least_curvature * squared_change:
            pairs.append(_CorrectionPair(move, change, curvature))
            step_size = curvature / squared_change
        else:
            step_size *= 2  # The function is nearly linear here.
        point, value, gradient = trial, trial_value, trial_gradient
        steps += 1
    return Descent(point, first_value - value, step_size)


def _direction(
    gradient: Floats, free: np.ndarray, pairs: deque[_CorrectionPair], step_size: float
) -> Floats:
    """Apply the two-loop recursion (Nocedal and Wright, algorithm 7.4) to the free variables."""
    direction = gradient * free
    weights = []
    for move, change, curvature in reversed(pairs):
        weights.append(move @ direction / curvature)
        direction -= weights[-1] * change
    direction *= step_size * free
    for (move, change, curvature), weight in zip(pairs, reversed(weights), strict=True):
        direction += (weight - change @ direction / curvature) * move
    return np.asarray(direction * free)
