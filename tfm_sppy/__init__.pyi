from .analysis.comparison import Comparison, compare
from .analysis.evaluation import Evaluation, evaluate
from .analysis.replay.replay import Replay, replay
from .analysis.revision.revise import revise
from .errors import InputError, SolverError
from .files.documents import read_instance, read_result, write_instance, write_result
from .generation.instances import generate
from .importing.histories.forecast_table import HistoryForecast, forecast_from_history
from .importing.prepare import Prepared, import_schedule
from .problem.capacity import Reserved
from .problem.flight import Flight
from .problem.forecast import (
    Branch,
    Ensemble,
    Independent,
    IndependentPeriod,
    Markov,
    MarkovPeriod,
    Member,
    Update,
)
from .problem.instance import Instance
from .problem.links import Limit, Rotation
from .problem.plan import FlightPlan, Plan
from .problem.result import Improvement, Iteration, Result, ScenarioRecourse, Status
from .problem.route import Crossing, Reroute
from .runtime.options import Options
from .solving import solve

__all__ = [
    "Branch",
    "Comparison",
    "Crossing",
    "Ensemble",
    "Evaluation",
    "Flight",
    "FlightPlan",
    "HistoryForecast",
    "Improvement",
    "Independent",
    "IndependentPeriod",
    "InputError",
    "Instance",
    "Iteration",
    "Limit",
    "Markov",
    "MarkovPeriod",
    "Member",
    "Options",
    "Plan",
    "Prepared",
    "Replay",
    "Reroute",
    "Reserved",
    "Result",
    "Rotation",
    "ScenarioRecourse",
    "SolverError",
    "Status",
    "Update",
    "compare",
    "evaluate",
    "forecast_from_history",
    "generate",
    "import_schedule",
    "read_instance",
    "read_result",
    "replay",
    "revise",
    "solve",
    "write_instance",
    "write_result",
]
