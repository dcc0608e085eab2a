"""Tables 13 to 20 and 27 to 29: the rolling horizon against the optimum."""

from collections.abc import Iterator

from runs.thesis.data import Case, instance_of
from runs.thesis.lab import Lab
from runs.thesis.markdown import STAGES, above, numbered, span

_TABLES_BY_DATA_SET = {22: (16, 10), 27: (17, 10), 28: (18, 10), 31: (19, 11), 35: (20, 11)}
"""For each flight count, the table's number and the smaller of its two PDs."""


def by_window(lab: Lab, first_number: int, stages: int) -> Iterator[str]:
    header = "Flights", "Periods", "Optimum", "Seconds", "Rolling", "Seconds", "Above", "Iterations"
    for number, pd in enumerate((9, 10, 11), first_number):
        cases = (Case.of(count, stages) for count in lab.setting.counts(stages))
        rows = [
            (c.flights, *_optimum(lab, c), *_rolled(lab, c, pd), lab.rolled(c, pd).iterations)
            for c in cases
        ]
        yield numbered(number, f"Rolling horizon with PD = {pd}, {STAGES[stages]}", header, rows)


def by_data_set(lab: Lab) -> Iterator[str]:
    for count, (number, pd) in _TABLES_BY_DATA_SET.items():
        if count not in lab.setting.flight_counts:
            continue
        cases = (Case(count, data_set + 1) for data_set in range(lab.setting.data_sets))
        rows = [
            (c.data_set, *_optimum(lab, c), *_rolled(lab, c, pd), *_rolled(lab, c, pd + 1))
            for c in cases
        ]
        header = ["Data set", "Periods", "Optimum", "Seconds"]
        header += [name for p in (pd, pd + 1) for name in (f"PD = {p}", "Seconds", "Above")]
        yield numbered(number, f"Rolling horizon by data set, {count} flights", header, rows)


def _optimum(lab: Lab, case: Case) -> tuple[str, float, float]:
    best = lab.optimum(case)
    return span(instance_of(case).periods), best.upper_bound, best.seconds


def _rolled(lab: Lab, case: Case, pd: int) -> tuple[float, float, str]:
    rolled, best = lab.rolled(case, pd), lab.optimum(case)
    return rolled.upper_bound, rolled.seconds, above(rolled.upper_bound, best.upper_bound)
