"""The Pyomo models that mpi-sppy solves, and what its own driver needs to run them.

`per_scenario` has a model for each scenario, and `per_bundle` one for each bundle of scenarios.
Both start from `first_stage`, and `tree` attaches them to mpi-sppy's scenario tree. The `stock`
modules serve `mpisppy.generic_cylinders`.
"""
