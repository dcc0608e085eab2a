"""The subgradient method's step sizes: the thesis's rules (34)-(38), and one that needs no tuning.

The user chooses a rule with `--step-rule`, and sets the parameters of the thesis's rules.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from tfm_sppy.errors import InputError
from tfm_sppy.runtime.options import Options, StepRuleName

DEFAULT_STEP, DEFAULT_DIVISOR = 0.06, 1.001
"""The defaults of `--alpha` and `--kappa` are the first row of the thesis's Table 24."""

DEFAULT_RATIO = 0.999
"""The default of `--rho` shrinks the steps as fast as that divisor does."""

_RULE_PARAMETERS: dict[StepRuleName, tuple[str, ...]] = {
    "auto": (),
    "harmonic": (),
    "geometric": ("alpha", "rho"),
    "polyak": ("rho",),
    "divided": ("alpha", "kappa", "beta", "nu"),
}


@dataclass(frozen=True)
class AutoStepParams:
    """Settings of the step rule `auto`.

    Attributes:
        momentum: The share of the earlier direction that each step keeps. A larger value lets rare
            scenarios reach large multipliers sooner, but overshoots for longer.
        lookahead: How many more times the newest subgradient counts. A larger value damps that
            overshooting.
        max_share: The largest share of Polyak's step that is taken, which is also the first.
        patience: The share shrinks after this many iterations without a better bound. A larger
            value keeps the steps long for longer.
        shrinkage: What the share is then multiplied by.
        growth: What each better bound multiplies the share by.
        smoothing: The newest disagreement's weight in the running mean that divides the step. With
            a larger value, one iteration of near agreement can cause a very long step.
    """

    momentum: float = 0.995
    lookahead: float = 3.0
    max_share: float = 0.3
    patience: int = 20
    shrinkage: float = 0.7
    growth: float = 1.01
    smoothing: float = 0.1


PARAMS = AutoStepParams()


class Iterate(NamedTuple):
    """What a step rule knows after an iteration.

    Attributes:
        iteration: The iteration's number k, from 0.
        lower: The lower bound that it gave.
        upper: The cost of the best plan.
        disagreement: The squared length of its subgradient.
    """

    iteration: int
    lower: float
    upper: float
    disagreement: float


class Step(NamedTuple):
    """How far the multipliers move.

    Attributes:
        trips: The step size for the multipliers of trips.
        cancellations: The step size for those of cancellations.
        momentum: The share of this step's direction that the next one keeps.
        lookahead: How many more times the newest subgradient counts.
    """

    trips: float
    cancellations: float
    momentum: float = 0.0
    lookahead: float = 0.0


StepRule = Callable[[Iterate], Step]


def step_rule(options: Options) -> StepRule:
    """Make the step rule that the options name.

    Returns:
        The rule, which may have a memory and so serves only one run.

    Raises:
        InputError: The options set a parameter that the rule does not use.
    """
    _refuse_unused_parameters(options)
    alpha, kappa = options.alpha or DEFAULT_STEP, options.kappa or DEFAULT_DIVISOR
    beta, nu, rho = options.beta or alpha, options.nu or kappa, options.rho or DEFAULT_RATIO

    def harmonic(now: Iterate) -> Step:
        """Apply rule (34)."""
        return _same_for_all(1 / (now.iteration + 1))

    def geometric(now: Iterate) -> Step:
        """Apply rule (35)."""
        return _same_for_all(alpha * rho**now.iteration)

    def polyak(now: Iterate) -> Step:
        """Apply rule (36), with the upper bound as the estimate of the optimum."""
        return _same_for_all((now.upper - now.lower) / now.disagreement * rho**now.iteration)

    def divided(now: Iterate) -> Step:
        """Apply rules (37) and (38)."""
        return Step(alpha * kappa**-now.iteration, beta * nu**-now.iteration)

    rules: dict[StepRuleName, StepRule] = {
        "auto": _PolyakWithMomentum(),
        "harmonic": harmonic,
        "geometric": geometric,
        "polyak": polyak,
        "divided": divided,
    }
    return rules[options.step_rule]


class _PolyakWithMomentum:
    """The rule `auto`. Its steps scale with the costs, so their unit does not matter.

    A rare scenario disagrees in the same way for hundreds of iterations, and momentum lets its
    multipliers gather speed. Likely scenarios change sides often, so theirs stay slow.
    """

    def __init__(self) -> None:
        self._share = PARAMS.max_share
        self._best_lower = -math.inf
        self._stalled_iterations = 0
        self._mean_disagreement = 0.0

    def __call__(self, now: Iterate) -> Step:
        if now.lower > self._best_lower:
            self._best_lower, self._stalled_iterations = now.lower, 0
            self._share = min(self._share * PARAMS.growth, PARAMS.max_share)
        else:
            self._stalled_iterations += 1
            if self._stalled_iterations % PARAMS.patience == 0:
                self._share *= PARAMS.shrinkage
        smoothing = PARAMS.smoothing if now.iteration else 1.0
        self._mean_disagreement += smoothing * (now.disagreement - self._mean_disagreement)
        size = self._share * (now.upper - self._best_lower) / self._mean_disagreement
        return Step(size, size, PARAMS.momentum, PARAMS.lookahead)


def _same_for_all(size: float) -> Step:
    return Step(size, size)


def _refuse_unused_parameters(options: Options) -> None:
    for name in ("alpha", "kappa", "beta", "nu", "rho"):
        if getattr(options, name) is not None and name not in _RULE_PARAMETERS[options.step_rule]:
            rules = " or ".join(rule for rule, used in _RULE_PARAMETERS.items() if name in used)
            raise InputError(
                f"--{name}: the {options.step_rule} step rule does not use it; "
                f"add --step-rule {rules}"
            )
