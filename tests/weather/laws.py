"""Probability laws for the tests, as dictionaries from rows of capacities to probabilities."""

from collections import Counter

from tests import brute_force


def law_of_chain(chain, share=1.0):
    """Return a chain's law, scaled by `share`."""
    probabilities, rows = chain.scenarios()
    return _law_of_entries(
        (tuple(row), share * p) for p, row in zip(probabilities, rows.tolist(), strict=True)
    )


def law_of_weather(weather, share=1.0):
    """Return a forecast's law by brute force, scaled by `share`."""
    return _law_of_entries((row, share * p) for p, row in brute_force.scenarios(weather))


def restricted(law, start, stop):
    """Return the marginal law of the periods in `range(start, stop)`."""
    return _law_of_entries((row[start:stop], p) for row, p in law.items())


def merged(laws):
    """Return the sum of several scaled laws."""
    return _law_of_entries(entry for law in laws for entry in law.items())


def distance(one, other):
    """Return the total variation distance between two laws."""
    return sum(abs(one.get(row, 0) - other.get(row, 0)) for row in one | other) / 2


def _law_of_entries(entries):
    law = Counter()
    for row, probability in entries:
        law[row] += probability
    return dict(law)
