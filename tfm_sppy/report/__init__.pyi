from .figures.convergence import plot_bounds, plot_gaps, plot_trace
from .figures.costs import plot_cost_by_action, plot_cost_distribution, plot_delay_by_carrier
from .figures.demand import plot_demand
from .page import write_report
from .tables import write_changes_table, write_plan_table

__all__ = [
    "plot_bounds",
    "plot_cost_by_action",
    "plot_cost_distribution",
    "plot_delay_by_carrier",
    "plot_demand",
    "plot_gaps",
    "plot_trace",
    "write_changes_table",
    "write_plan_table",
    "write_report",
]
