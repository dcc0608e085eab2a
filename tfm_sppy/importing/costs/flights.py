"""Turn scheduled flights into an instance's flights, by giving each its bounds and costs.

A flight takes each of its terms from the first of these that sets it: its own row of the schedule,
the policy's sections for its carrier, for its class of aircraft and for all flights, and the
defaults of its class.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Literal

from tfm_sppy.errors import InputError
from tfm_sppy.importing.account import Account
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
from tfm_sppy.wording import counted, listed

_Action = Literal["ground", "hold", "early", "late"]


@dataclass(frozen=True)
class CostModel:
    """The terms that apply to one flight, from which its costs are computed.

    Attributes:
        layers: The sets of terms, with the most specific first and the class's defaults last.
        period_minutes: The length of the instance's periods.
    """

    layers: Sequence[Terms]
    period_minutes: int

    def term(self, name: str, default: Any = None) -> Any:
        """Return a term from the first layer that sets it, or `default` if none does."""
        values = (getattr(layer, name) for layer in self.layers)
        return next((value for value in values if value is not None), default)

    def delay_costs(self, action: _Action) -> tuple[float, ...]:
        """Return the total cost of 1, 2, ... periods of an action, up to its bound."""
        curve = self._cost_curve(action)
        if len(curve) == 1:  # An empty list of costs forbids the action.
            return ()
        return tuple(round(_interpolate(curve, minutes), 2) for minutes in self._delays(action))

    def speed_costs(self, action: _Action, flight_minutes: int) -> tuple[float, ...]:
        """Return the total cost of gaining or losing 1, 2, ... periods in the air.

        Args:
            action: "early" to fly faster, or "late" to fly slower.
            flight_minutes: The flight's scheduled duration.

        Returns:
            The costs that the terms list, if they list any. Otherwise, the cost of the extra fuel
            for each change of speed that lies on the fuel curve.
        """
        if self.term(f"{action}_costs") is not None:
            return self.delay_costs(action)
        curve = self.term("fuel_curve")
        trip_fuel = self.term("fuel_cost_per_hour") * flight_minutes / 60
        costs = []
        for change in self._delays(action):
            new_minutes = flight_minutes + (change if action == "late" else -change)
            percent_faster = round(100 * (flight_minutes / max(new_minutes, 1) - 1), 9)
            if new_minutes <= 0 or not curve[0][0] <= percent_faster <= curve[-1][0]:
                break
            costs.append(round(trip_fuel * _interpolate(curve, percent_faster) / 100, 2))
        return tuple(costs)

    def detour_cost(self, extra_minutes: float) -> float:
        """Return the cost of a detour's extra fuel, plus that of an equally long ground delay."""
        curve = self._cost_curve("ground")
        lateness = _interpolate(curve, extra_minutes) if len(curve) > 1 else 0
        return round(lateness + float(self.term("fuel_cost_per_hour")) * extra_minutes / 60, 2)

    def cancel_cost(self) -> float | None:
        """Return the cost of cancelling, or None if the flight may not be cancelled."""
        if not self.term("cancellable"):
            return None
        for layer in self.layers:
            if layer.cancel_cost is not None:
                return layer.cancel_cost
            if any(getattr(layer, part) is not None for part in CANCELLATION_PARTS):
                return self._cancel_cost_from_parts()
        return round(_interpolate(((0, 0), *CANCEL_COST_BY_SEATS), self.term("seats")), 2)

    def _cancel_cost_from_parts(self) -> float:
        """Add up meals, hotels for connecting passengers, and the crew (thesis, 3.1.3.2)."""
        part = {name: self.term(name, default) for name, default in CANCELLATION_PARTS.items()}
        per_passenger = part["meal_cost"] + part["connecting_share"] * part["hotel_cost"]
        passengers = self.term("seats") * part["load_factor"]
        return round(float(passengers * per_passenger + part["crew_cost"]), 2)

    def _cost_curve(self, action: _Action) -> list[tuple[int, float]]:
        """Return an action's listed costs as points of (minutes, total cost), from (0, 0)."""
        steps = enumerate((0, *self.term(f"{action}_costs")))
        return [(step * COST_STEP_MINUTES, cost) for step, cost in steps]

    def _delays(self, action: _Action) -> range:
        """Return each allowed length of an action, in minutes, in steps of one period."""
        *user_layers, default = self.layers
        user_terms = CostModel(user_layers, self.period_minutes)
        bound = user_terms.term(f"max_{action}_minutes")
        costs = user_terms.term(f"{action}_costs")
        # A list of costs that the user gives without a bound sets the bound by its length.
        if bound is None and costs is not None:
            bound = len(costs) * COST_STEP_MINUTES
        if bound is None:
            # Speed changes have no default bound, as the ends of the fuel curve limit them.
            bound = getattr(default, f"max_{action}_minutes") or MAX_COST_LIST * self.period_minutes
        return range(self.period_minutes, int(bound) + 1, self.period_minutes)


def flights_with_costs(
    legs: Sequence[Leg],
    policy: Policy,
    timeline: Timeline,
    account: Account,
    routes: Mapping[str, dict[str, Any]] | None = None,
) -> tuple[Flight, ...]:
    """Make an instance's flights, with their periods, bounds and costs.

    Args:
        legs: The scheduled flights.
        policy: The user's terms and exemptions.
        timeline: The instance's periods.
        account: Receives notes on the classes and exemptions, and a warning about names in the
            policy that match no flight.
        routes: In a network, the further fields of each flight, such as its crossings, by its id.

    Returns:
        A flight for each leg, in the same order.
    """
    flights = tuple(
        _flight(leg, policy, timeline, routes[leg.id] if routes else {}) for leg in legs
    )
    _report(legs, policy, account)
    return flights


def cost_model_of(leg: Leg, policy: Policy, timeline: Timeline) -> CostModel:
    """Collect the layers of terms that apply to a flight."""
    aircraft = _aircraft_class(leg, policy)
    class_terms = [policy.by_class[aircraft]] if aircraft in policy.by_class else []
    layers = [*_specific_terms(leg, policy), *class_terms, policy.all, CLASS_TERMS[aircraft]]
    return CostModel(layers, timeline.period_minutes)


def is_exempt(leg: Leg, policy: Policy) -> bool:
    """Return whether a flight is exempt, and so must fly as scheduled.

    Args:
        leg: The scheduled flight.
        policy: Its rules apply unless the flight's row or its carrier's terms settle the question.

    Returns:
        True if the flight may not be delayed, changed in speed, rerouted or cancelled.

    Raises:
        InputError: The policy exempts by distance, and the flight's distance is unknown.
    """
    for terms in _specific_terms(leg, policy):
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


def _flight(leg: Leg, policy: Policy, timeline: Timeline, route_fields: dict[str, Any]) -> Flight:
    costs = cost_model_of(leg, policy, timeline)
    departure, departure_minute = timeline.locate(leg.departure)
    arrival, arrival_minute = timeline.locate(leg.arrival)
    fields: dict[str, Any] = {
        "id": leg.id,
        "carrier": leg.carrier,
        "departure": departure,
        "enroute": arrival - departure,
        "hold_costs": costs.delay_costs("hold"),
        "divert_cost": costs.term("divert_cost"),
        "departure_minute": departure_minute,
        "arrival_minute": arrival_minute,
        **route_fields,
    }
    if departure >= 1 and not is_exempt(leg, policy):
        fields |= {
            "ground_costs": costs.delay_costs("ground"),
            "early_costs": costs.speed_costs("early", leg.minutes)[: arrival - departure],
            "late_costs": costs.speed_costs("late", leg.minutes),
            "cancel_cost": costs.cancel_cost(),
        }
    with leg.explain_validation_errors(fields):
        return Flight(**fields)


def _report(legs: Sequence[Leg], policy: Policy, account: Account) -> None:
    """Tell the user how the policy applied to these flights."""
    classes = Counter(_aircraft_class(leg, policy) for leg in legs)
    guessed = sum(_named_class(leg, policy) is None for leg in legs)
    account.notes.append(
        f"Aircraft: {listed([f'{classes[name]:,} {name}' for name in sorted(classes)])}"
        + (f" ({guessed:,} guessed from carrier and distance)." if guessed else ".")
    )
    if exempt := sum(is_exempt(leg, policy) for leg in legs):
        account.notes.append(f"Exempt: {counted(exempt, 'flight')}.")
    named = {*policy.by_carrier, *policy.exempt.carriers, *policy.exempt.origins}
    if unmatched := sorted(named - {code for leg in legs for code in (leg.carrier, leg.origin)}):
        account.warnings.append(
            f"the policy names {listed(unmatched)}, which no selected flight has"
        )


def _specific_terms(leg: Leg, policy: Policy) -> list[FlightTerms]:
    """Return the terms of the flight's own row and of its carrier, where there are any."""
    return [terms for terms in (leg.terms, policy.by_carrier.get(leg.carrier or "")) if terms]


def _named_class(leg: Leg, policy: Policy) -> AircraftClass | None:
    """Return the class of aircraft that the flight's row or its carrier's terms state, if any."""
    return next((t.aircraft_class for t in _specific_terms(leg, policy) if t.aircraft_class), None)


def _aircraft_class(leg: Leg, policy: Policy) -> AircraftClass:
    return _named_class(leg, policy) or policy.guess.of(leg.carrier, leg.miles)


def _interpolate(points: Sequence[tuple[float, float]], x: float) -> float:
    """Interpolate linearly. Past the last point, extend the last segment, but never downward."""
    for (x0, y0), (x1, y1) in pairwise(points):
        y = y0 + (y1 - y0) * (x - x0) / (x1 - x0)
        if x <= x1:
            return y
    return max(y, y1)
