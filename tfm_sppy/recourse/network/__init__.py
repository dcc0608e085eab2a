"""The recourse of a network of resources, which rests on a price for each unit of capacity.

`groups.py` turns the flights' trips into trajectories through *cells*, each of which is a resource
in a period. The other modules give the two bounds.

The lower bound comes from the Lagrangian dual of the capacities, which `dual.py` maximises with
`lbfgs.py`. `sweeps.py` evaluates the dual function, by running the kernel of `subproblems.py` on
each worker. That kernel finds a trajectory's cost with `dynamic_program.py` and `simd.py`.

The upper bound is the cost of a plan, which `expectation.py` works out. In each scenario,
`holding.py` finds holds and diversions that fit, with the kernels of `holding_patterns.py`.
`flows.py` states the same problem as a compact integer program.
"""
