"""The exact method: L-shaped, with sampling for forecasts on which proved bounds stay apart."""

from collections.abc import Iterator

from tfm_sppy.methods.core.ledger import Finding, Progress
from tfm_sppy.methods.core.options import Options
from tfm_sppy.methods.core.pricing import Pricer
from tfm_sppy.methods.decomposition.sampling import sampled_bounds
from tfm_sppy.methods.decomposition.search import Search
from tfm_sppy.methods.run import begin
from tfm_sppy.problem.instance import Instance
from tfm_sppy.problem.result import Result

NAME = "lshaped"


def solve(instance: Instance, options: Options, progress: Progress | None = None) -> Result:
    run = begin(NAME, instance, options, progress)
    run.open(NAME)
    run.ledger.follow(NAME, findings(run.pricer, options))
    return run.ledger.result()


def findings(pricer: Pricer, options: Options) -> Iterator[Finding]:
    """Ever better bounds. The caller stops when it has enough."""
    search = Search(pricer, options.gap)
    yield from search
    if not pricer.enumerable:
        yield from sampled_bounds(pricer, search.best.decisions, options.gap, options.seed)
