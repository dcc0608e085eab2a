"""The second stage: what it costs to hold and divert the flights of a plan.

`engine.py` states the interface that the methods use. `sector/` implements it for a single sector,
and `network/` for any number of resources.
"""
