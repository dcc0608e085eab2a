"""Tables 10 to 12: one rolling horizon's decisions, and one flight's recourse by scenario."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from runs.thesis.data import Case, instance_of
from runs.thesis.markdown import numbered
from tfm_sppy import Independent, Instance, evaluate
from tfm_sppy.formulation.pricing import Pricer
from tfm_sppy.formulation.program import program_of
from tfm_sppy.methods.rolling import roll, windows
from tfm_sppy.problem.flight import Decision
from tfm_sppy.problem.plan import Decisions, as_plans
from tfm_sppy.recourse.sector.expectation import SectorRecourse
from tfm_sppy.recourse.sector.groups import Group
from tfm_sppy.runtime.deadline import Deadline
from tfm_sppy.weather.chain import Listed

# The smallest instance that takes three iterations, as in the thesis's example.
_CASE, _PD = Case(28), 9


def decisions() -> Iterator[str]:
    instance = instance_of(_CASE)
    pricer = Pricer(program_of(instance), Deadline())
    steps = list(roll(pricer, list(windows(instance.flights, _PD, fupd=2)), gap=0, seed=0))
    flights, final = list(enumerate(instance.flights)), steps[-1][1]
    yield numbered(
        10,
        f"Departure → arrival by iteration, {_CASE.flights} flights, PD = {_PD}",
        ("Flight", *(f"Iteration {window.iteration}" for window, _ in steps)),
        [
            (f.id, *(_trip(plan[()][i]) if i in window.flights else "" for window, plan in steps))
            for i, f in flights
        ],
    )
    rows = [(f.id, _trip(f.scheduled), _trip(final[()][i])) for i, f in flights]
    yield numbered(11, "The final decisions", ("Flight", "Scheduled", "Final"), rows)
    yield _recourse(instance, pricer, final)


def _recourse(instance: Instance, pricer: Pricer, plan: Decisions) -> str:
    """For the flight most likely to hold, under all weather in the four periods around it."""
    assert isinstance(instance.forecast, Independent)
    risks = evaluate(instance, as_plans(instance.flights, plan)).risks[()]
    flown = [(f, trip) for f, trip in zip(instance.flights, plan[()], strict=True) if trip]
    flight, trip = max(flown, key=lambda pair: risks[pair[0].id].holding)
    start = max(trip.arrival - 1, instance.periods.start)
    varied = range(start, start + 4)
    good, bad = np.array([period.capacity for period in instance.forecast.periods]).T
    groups, counts, rows = pricer.program.sector, pricer.arrivals(plan).counts[0], []
    own = groups.graph.group == groups.index[Group.of(flight, trip.arrival)]
    for number, states in enumerate(product(("good", "bad"), repeat=len(varied)), 1):
        stormy = [period for period, state in zip(varied, states, strict=True) if state == "bad"]
        capacity = np.where(np.isin(instance.periods, stormy), bad, good)
        weather = Listed(np.ones(1), np.array([capacity]))
        amounts = SectorRecourse(groups, weather).expect(counts, amounts=True).amounts
        # Of flights that the sector cannot tell apart, this one is served last.
        slot = int(groups.graph.slot[own & (amounts > 0.5)].max())
        diverts = slot == len(instance.periods)
        rows.append(
            (number, *states, "diverts" if diverts else f"enters in {instance.periods[slot]}")
        )
    title = f"{flight.id}, which arrives in period {trip.arrival}, when other periods are good"
    return numbered(12, title, ("Scenario", *(f"Period {p}" for p in varied), "Action"), rows)


def _trip(decision: Decision) -> str:
    return f"{decision.departure} → {decision.arrival}" if decision else "cancelled"
