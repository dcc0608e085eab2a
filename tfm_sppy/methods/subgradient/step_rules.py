"""How far the subgradient method steps: the thesis's rules (34)-(38), and one with no tuning."""

import math
from collections.abc import Callable
from typing import NamedTuple

from tfm_sppy.errors import InputError
from tfm_sppy.runtime.options import Options, StepRuleName

# The first row of the thesis's Table 24, and the ratio that shrinks steps as fast.
DEFAULT_STEP, DEFAULT_DIVISOR, DEFAULT_RATIO = 0.06, 1.001, 0.999


class Standing(NamedTuple):
    """What is known after an iteration."""

    iteration: int
    """Counted from 0."""
    lower: float
    upper: float
    disagreement: float
    """The subgradient's squared length."""


class Stride(NamedTuple):
    """The step sizes for the multipliers of trips and of cancellations."""

    trips: float
    cancellations: float
    momentum: float = 0.0
    """The share of the earlier direction that is kept."""
    lookahead: float = 0.0
    """How many more times the newest subgradient counts."""


StepRule = Callable[[Standing], Stride]

_PARAMETERS: dict[StepRuleName, tuple[str, ...]] = {
    "auto": (),
    "harmonic": (),
    "geometric": ("alpha", "rho"),
    "polyak": ("rho",),
    "divided": ("alpha", "kappa", "beta", "nu"),
}


def step_rule(options: Options) -> StepRule:
    """The rule that the options name."""
    _refuse_unused_parameters(options)
    alpha, kappa = options.alpha or DEFAULT_STEP, options.kappa or DEFAULT_DIVISOR
    beta, nu, rho = options.beta or alpha, options.nu or kappa, options.rho or DEFAULT_RATIO

    def harmonic(now: Standing) -> Stride:
        """Rule (34)."""
        return _alike(1 / (now.iteration + 1))

    def geometric(now: Standing) -> Stride:
        """Rule (35)."""
        return _alike(alpha * rho**now.iteration)

    def polyak(now: Standing) -> Stride:
        """Rule (36), with the upper bound as the estimate."""
        return _alike((now.upper - now.lower) / now.disagreement * rho**now.iteration)

    def divided(now: Standing) -> Stride:
        """Rules (37) and (38)."""
        return Stride(alpha * kappa**-now.iteration, beta * nu**-now.iteration)

    rules: dict[StepRuleName, StepRule] = {
        "auto": Accelerated(),
        "harmonic": harmonic,
        "geometric": geometric,
        "polyak": polyak,
        "divided": divided,
    }
    return rules[options.step_rule]


class Accelerated:
    """A share of Polyak's step, with momentum. It scales with the costs, so it has no unit.

    A rare scenario disagrees in the same way for hundreds of iterations, and momentum lets its
    multipliers gather speed. Likely scenarios change sides often, so theirs stay slow.
    """

    MOMENTUM = 0.995
    LOOKAHEAD = 3.0
    LARGEST_SHARE = 0.3
    PATIENCE = 20
    """After this many iterations without a better bound, the share shrinks."""
    SHRINK = 0.7
    GROW = 1.01
    SMOOTHING = 0.1
    """Keeps one iteration of near agreement from causing a leap."""

    def __init__(self) -> None:
        self._share = self.LARGEST_SHARE
        self._best = -math.inf
        self._stalled = 0
        self._disagreement = 0.0

    def __call__(self, now: Standing) -> Stride:
        if now.lower > self._best:
            self._best, self._stalled = now.lower, 0
            self._share = min(self._share * self.GROW, self.LARGEST_SHARE)
        else:
            self._stalled += 1
            if self._stalled % self.PATIENCE == 0:
                self._share *= self.SHRINK
        smoothing = self.SMOOTHING if now.iteration else 1.0
        self._disagreement += smoothing * (now.disagreement - self._disagreement)
        size = self._share * (now.upper - self._best) / self._disagreement
        return Stride(size, size, self.MOMENTUM, self.LOOKAHEAD)


def _alike(size: float) -> Stride:
    return Stride(size, size)


def _refuse_unused_parameters(options: Options) -> None:
    for name in ("alpha", "kappa", "beta", "nu", "rho"):
        if getattr(options, name) is not None and name not in _PARAMETERS[options.step_rule]:
            users = " or ".join(rule for rule, used in _PARAMETERS.items() if name in used)
            raise InputError(
                f"--{name}: the {options.step_rule} step rule does not use it; "
                f"add --step-rule {users}"
            )
