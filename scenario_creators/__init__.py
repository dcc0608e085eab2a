"""Pyomo models for mpi-sppy: one for each scenario, or one for each bundle."""
