"""Tables 7, 8, 25 and 26: the optima, and the sizes of the extensive forms."""

from runs.thesis.data import Case, instance_of
from runs.thesis.lab import Lab
from runs.thesis.markdown import STAGES, numbered, span
from runs.thesis.sizes import extensive_form_size, scenario_count


def optima(lab: Lab, number: int, stages: int) -> str:
    rows = []
    for count in lab.setting.counts(stages):
        case = Case.of(count, stages)
        instance, best = instance_of(case), lab.optimum(case)
        periods = f"1-{instance.flights[-1].departure}", span(instance.periods)
        rows.append((*periods, scenario_count(instance), count, best.upper_bound, best.seconds))
    header = "Departures", "Periods", "Scenarios", "Flights", "Optimum", "Seconds"
    return numbered(number, f"Optima by the L-shaped method, {STAGES[stages]}", header, rows)


def sizes(lab: Lab, number: int, stages: int) -> str:
    instances = (instance_of(Case.of(count, stages)) for count in lab.setting.counts(stages))
    rows = [(len(i.flights), scenario_count(i), *extensive_form_size(i)) for i in instances]
    header = "Flights", "Scenarios", "Columns", "Rows"
    return numbered(number, f"Size of the extensive form, {STAGES[stages]}", header, rows)
