"""How much of each experiment is run."""

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Setting:
    """The defaults are the thesis's, apart from the last two."""

    name: str
    flight_counts: tuple[int, ...] = (22, 27, 28, 31, 35, 44, 52, 60)
    data_sets: int = 10
    first_steps: tuple[float, ...] = (0.01, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 1.0)
    """The values of alpha that are compared on the smallest instance."""
    largest_subgradient: int = 60
    """The most flights on which the subgradient method runs."""
    tuning_steps: tuple[float, ...] = (0.001, 0.01, 0.1)
    """The values of alpha that are tried on every instance."""
    solves: int = 25_000_000
    """A subgradient run has fewer iterations than the thesis's if they would take more solves."""

    def counts(self, stages: int) -> list[int]:
        """The thesis has three stages for up to 44 flights."""
        return [count for count in self.flight_counts if stages == 2 or count <= 44]


FULL = Setting("full")
QUICK = replace(FULL, name="quick", data_sets=3, largest_subgradient=28, solves=500_000)
