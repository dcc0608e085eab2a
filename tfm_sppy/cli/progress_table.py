"""The table of bounds that grows on standard error while a solve runs."""

from rich.console import Console

from tfm_sppy.problem.result import Result
from tfm_sppy.report.summary import bound_sources, cost_text, gap_text

_ROW = "{:>8}  {:>16}  {:>16}  {:>9}  {}{}"
"""The columns are the seconds, both bounds, the gap, any `_HUB_COLUMNS`, and the sources."""
_HUB_COLUMNS = "{:>9}  {:>13}  "
"""A run of progressive hedging also shows its iteration and how far its bundles disagree."""


class ProgressTable:
    """Prints a row whenever a bound has moved. On a terminal, a spinner shows that work goes on."""

    def __init__(self) -> None:
        self._console = _Console(stderr=True, markup=False, highlight=False, soft_wrap=True)
        self._spinner = self._console.status("solving")
        self._shown_bounds: tuple[float | None, float] | None = None
        self._has_hub = False

    def show(self, result: Result) -> None:
        """Print a row for the result so far, unless its bounds are those of the last row."""
        bounds = (result.lower_bound, result.upper_bound)
        if bounds == self._shown_bounds:
            return
        if self._shown_bounds is None:
            self._has_hub = any(step.source == "ph" for step in result.history)
            self._start()
        is_statistical = result.confidence and result.gap is not None
        row = _ROW.format(
            f"{result.seconds:.1f}",
            *map(cost_text, bounds),
            ("~" if is_statistical else "") + gap_text(result.gap),
            _hub_cells(result) if self._has_hub else "",
            "; ".join(self._sources_of_changes(result)),
        )
        self._console.print(row)
        self._shown_bounds = bounds

    def close(self) -> None:
        """Remove the spinner."""
        self._spinner.stop()

    def _start(self) -> None:
        hub_headings = _HUB_COLUMNS.format("iteration", "flights apart") if self._has_hub else ""
        self._console.print(
            _ROW.format("seconds", "lower bound", "upper bound", "gap", hub_headings, "moved by")
        )
        if self._console.is_terminal:
            self._spinner.start()

    def _sources_of_changes(self, result: Result) -> list[str]:
        """Name what found each bound that has moved since the last row, without repeats."""
        bounds = (result.lower_bound, result.upper_bound)
        changes = zip(
            bound_sources(result), bounds, self._shown_bounds or (None, None), strict=True
        )
        return list(dict.fromkeys(source for source, new, old in changes if source and new != old))


class _Console(Console):
    def on_broken_pipe(self) -> None:
        """Fall silent. Rich would exit, but a solve must go on when nobody reads its progress."""
        self.quiet = True


def _hub_cells(result: Result) -> str:
    flights_apart = "-" if result.disagreement is None else f"{result.disagreement:,.1f}"
    return _HUB_COLUMNS.format(result.iterations, flights_apart)
