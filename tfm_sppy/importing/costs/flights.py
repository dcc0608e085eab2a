"""Make an instance's flights from scheduled ones."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from tfm_sppy.errors import InputError
from tfm_sppy.importing.account import Account, counted, listed
from tfm_sppy.importing.costs.cost_lists import Pricing
from tfm_sppy.importing.costs.defaults import CLASS_TERMS
from tfm_sppy.importing.costs.policy import Policy
from tfm_sppy.importing.costs.terms import AircraftClass, FlightTerms
from tfm_sppy.importing.schedules.leg import Leg
from tfm_sppy.importing.timeline import Timeline
from tfm_sppy.problem.flight import Flight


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
