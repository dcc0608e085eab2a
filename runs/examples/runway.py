"""For `tfm-sppy solve --constraints`: at most six flights leave in any period."""

import pyomo.environ as pyo


def constraints(plan, instance, most=6):
    def runway(plan, period):
        return sum(plan.departs[flight.id, period] for flight in instance.flights) <= most

    plan.runway = pyo.Constraint(range(1, instance.periods.stop), rule=runway)
