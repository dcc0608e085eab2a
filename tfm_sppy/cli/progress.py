"""The table of bounds that grows on standard error while a solve runs."""

from rich.console import Console

from tfm_sppy.problem.result import Result
from tfm_sppy.report.summary import bound_sources, figure, percent

_ROW = "{:>8}  {:>16}  {:>16}  {:>9}  {}{}"
_HUB = "{:>9}  {:>13}  "


class _Console(Console):
    def on_broken_pipe(self) -> None:
        """Rich would exit, but a solve goes on when nobody reads its progress."""
        self.quiet = True


class ProgressTable:
    """Prints a row when the bounds have moved. On a terminal, a spinner shows that work goes on."""

    def __init__(self) -> None:
        self._console = _Console(stderr=True, markup=False, highlight=False, soft_wrap=True)
        self._spinner = self._console.status("solving")
        self._shown: tuple[float | None, float] | None = None

    def show(self, result: Result) -> None:
        bounds = (result.lower_bound, result.upper_bound)
        if bounds == self._shown:
            return
        hub_heading = hub = ""
        if result.history and result.history[0].source == "ph":
            hub_heading = _HUB.format("iteration", "flights apart")
            apart = "-" if result.disagreement is None else f"{result.disagreement:,.1f}"
            hub = _HUB.format(result.iterations, apart)
        if self._shown is None:
            self._console.print(
                _ROW.format("seconds", "lower bound", "upper bound", "gap", hub_heading, "moved by")
            )
            if self._console.is_terminal:
                self._spinner.start()
        changes = zip(bound_sources(result), bounds, self._shown or (None, None), strict=True)
        movers = dict.fromkeys(
            source for source, now, before in changes if source and now != before
        )
        cells = (
            f"{result.seconds:.1f}",
            *map(figure, bounds),
            ("~" if result.confidence and result.gap is not None else "") + percent(result.gap),
            hub,
            "; ".join(movers),
        )
        self._console.print(_ROW.format(*cells))
        self._shown = bounds

    def close(self) -> None:
        self._spinner.stop()
