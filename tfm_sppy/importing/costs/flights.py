"""Make an instance's flights from scheduled ones.

Turn layers of terms into one flight's cost lists.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Literal

from tfm_sppy.errors import InputError
from tfm_sppy.importing.account import Account, counted, listed
from tfm_sppy.importing.costs.policy import (
    CANCEL_COST_BY_SEATS,
    CANCELLATION_PARTS,
    CLASS_TERMS,
    COST_STEP_MINUTES,
    AircraftClass,
    FlightTerms,
    Policy,
    Terms,
)
from tfm_sppy.importing.schedules.leg import Leg
from tfm_sppy.importing.timeline import Timeline
from tfm_sppy.problem.flight import Flight
from tfm_sppy.problem.size_limits import MAX_COST_LIST

Action = Literal["ground", "hold", "early", "late"]


@dataclass(frozen=True)
class Pricing:
    layers: Sequence[Terms]
    """The most specific first, and the class's defaults last."""
    period_minutes: int

    def term(self, name: str, default: Any = None) -> Any:
        values = (getattr(layer, name) for layer in self.layers)
        return next((value for value in values if value is not None), default)

    def delay_costs(self, action: Action) -> tuple[float, ...]:
        totals = self._totals(action)
        return tuple(round(_along(totals, m), 2) for m in self._delays(action) if totals[1:])

    def speed_costs(self, action: Action, flight_minutes: int) -> tuple[float, ...]:
        """The price of the extra fuel, for each change of speed that lies on the curve."""
        if self.term(f"{action}_costs") is not None:
            return self.delay_costs(action)
        curve = self.term("fuel_curve")
        trip_fuel = self.term("fuel_cost_per_hour") * flight_minutes / 60
        costs = []
        for change in self._delays(action):
            flown = flight_minutes + (change if action == "late" else -change)
            percent_faster = round(100 * (flight_minutes / max(flown, 1) - 1), 9)
            if flown <= 0 or not curve[0][0] <= percent_faster <= curve[-1][0]:
                break
            costs.append(round(trip_fuel * _along(curve, percent_faster) / 100, 2))
        return tuple(costs)

    def detour_cost(self, extra_minutes: float) -> float:
        """The extra fuel, and the lateness at the price of as long a ground delay."""
        totals = self._totals("ground")
        lateness = _along(totals, extra_minutes) if totals[1:] else 0
        return round(lateness + float(self.term("fuel_cost_per_hour")) * extra_minutes / 60, 2)

    def cancel_cost(self) -> float | None:
        if not self.term("cancellable"):
            return None
        for layer in self.layers:
            if layer.cancel_cost is not None:
                return layer.cancel_cost
            if any(getattr(layer, part) is not None for part in CANCELLATION_PARTS):
                return self._cancel_cost_from_parts()
        return round(_along(((0, 0), *CANCEL_COST_BY_SEATS), self.term("seats")), 2)

    def _cancel_cost_from_parts(self) -> float:
        """Section 3.1.3.2: a meal for all, a hotel for those who connect, and the crew."""
        part = {name: self.term(name, default) for name, default in CANCELLATION_PARTS.items()}
        each = part["meal_cost"] + part["connecting_share"] * part["hotel_cost"]
        return round(float(self.term("seats") * part["load_factor"] * each + part["crew_cost"]), 2)

    def _totals(self, action: Action) -> list[tuple[int, float]]:
        steps = enumerate((0, *self.term(f"{action}_costs")))
        return [(step * COST_STEP_MINUTES, cost) for step, cost in steps]

    def _delays(self, action: Action) -> range:
        """The whole periods within the bound, in minutes. Costs given without one set it."""
        *chosen, default = self.layers
        own = Pricing(chosen, self.period_minutes)
        bound, costs = own.term(f"max_{action}_minutes"), own.term(f"{action}_costs")
        if bound is None and costs is not None:
            bound = len(costs) * COST_STEP_MINUTES
        if bound is None:
            bound = getattr(default, f"max_{action}_minutes") or MAX_COST_LIST * self.period_minutes
        return range(self.period_minutes, int(bound) + 1, self.period_minutes)


def _along(points: Sequence[tuple[float, float]], x: float) -> float:
    """Join the points by lines. Past the last one, go on along its line, but never downward."""
    for (x0, y0), (x1, y1) in pairwise(points):
        y = y0 + (y1 - y0) * (x - x0) / (x1 - x0)
        if x <= x1:
            return y
    return max(y, y1)


def priced_flights(
    legs: Sequence[Leg],
    policy: Policy,
    timeline: Timeline,
    account: Account,
    routes: Mapping[str, dict[str, Any]] | None = None,
) -> tuple[Flight, ...]:
    """In a network, `routes` has each flight's further fields, by its id."""
    flights = tuple(
        _flight(leg, policy, timeline, routes[leg.id] if routes else {}) for leg in legs
    )
    classes = Counter(_aircraft_class(leg, policy) for leg in legs)
    guessed = sum(_named_class(leg, policy) is None for leg in legs)
    account.notes.append(
        f"Aircraft: {listed([f'{classes[name]:,} {name}' for name in sorted(classes)])}"
        + (f" ({guessed:,} guessed from carrier and distance)." if guessed else ".")
    )
    if exempt := sum(is_exempt(leg, policy) for leg in legs):
        account.notes.append(f"Exempt: {counted(exempt, 'flight')}.")
    named = {*policy.by_carrier, *policy.exempt.carriers, *policy.exempt.origins}
    if idle := sorted(named - {code for leg in legs for code in (leg.carrier, leg.origin)}):
        account.warnings.append(f"the policy names {listed(idle)}, which no selected flight has")
    return flights


def pricing_of(leg: Leg, policy: Policy, timeline: Timeline) -> Pricing:
    aircraft = _aircraft_class(leg, policy)
    general = [policy.by_class[aircraft]] if aircraft in policy.by_class else []
    layers = [*_own_terms(leg, policy), *general, policy.all, CLASS_TERMS[aircraft]]
    return Pricing(layers, timeline.period_minutes)


def _flight(leg: Leg, policy: Policy, timeline: Timeline, routing: dict[str, Any]) -> Flight:
    pricing = pricing_of(leg, policy, timeline)
    departure, departure_minute = timeline.locate(leg.departure)
    arrival, arrival_minute = timeline.locate(leg.arrival)
    fields: dict[str, Any] = {
        "id": leg.id,
        "carrier": leg.carrier,
        "departure": departure,
        "enroute": arrival - departure,
        "hold_costs": pricing.delay_costs("hold"),
        "divert_cost": pricing.term("divert_cost"),
        "departure_minute": departure_minute,
        "arrival_minute": arrival_minute,
        **routing,
    }
    if departure >= 1 and not is_exempt(leg, policy):
        fields |= {
            "ground_costs": pricing.delay_costs("ground"),
            "early_costs": pricing.speed_costs("early", leg.minutes)[: arrival - departure],
            "late_costs": pricing.speed_costs("late", leg.minutes),
            "cancel_cost": pricing.cancel_cost(),
        }
    with leg.named_in_faults(fields):
        return Flight(**fields)


def _own_terms(leg: Leg, policy: Policy) -> list[FlightTerms]:
    return [terms for terms in (leg.terms, policy.by_carrier.get(leg.carrier or "")) if terms]


def _named_class(leg: Leg, policy: Policy) -> AircraftClass | None:
    return next((t.aircraft_class for t in _own_terms(leg, policy) if t.aircraft_class), None)


def _aircraft_class(leg: Leg, policy: Policy) -> AircraftClass:
    return _named_class(leg, policy) or policy.guess.of(leg.carrier, leg.miles)


def is_exempt(leg: Leg, policy: Policy) -> bool:
    for terms in _own_terms(leg, policy):
        if terms.exempt is not None:
            return terms.exempt
    rules = policy.exempt
    if leg.carrier in rules.carriers or leg.origin in rules.origins:
        return True
    if rules.beyond_miles is None:
        return False
    if leg.miles is None:
        raise InputError(f"{leg.place}: the policy exempts by distance, but this flight has none")
    return leg.miles > rules.beyond_miles
