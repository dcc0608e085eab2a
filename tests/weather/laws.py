"""A law is a dictionary from rows of capacities to their probabilities."""

from collections import Counter

from tests import brute_force


def law_of_chain(chain, share=1.0):
    probabilities, rows = chain.scenarios()
    return added(
        (tuple(row), share * p) for p, row in zip(probabilities, rows.tolist(), strict=True)
    )


def law_of_weather(weather, share=1.0):
    return added((row, share * p) for p, row in brute_force.scenarios(weather))


def restricted(law, start, stop):
    return added((row[start:stop], p) for row, p in law.items())


def merged(laws):
    return added(entry for law in laws for entry in law.items())


def distance(one, other):
    """The total variation distance."""
    return sum(abs(one.get(row, 0) - other.get(row, 0)) for row in one | other) / 2


def added(entries):
    law = Counter()
    for row, probability in entries:
        law[row] += probability
    return dict(law)
