"""From planning values to test plans."""

from statsalt.planning.plan import Plan
from statsalt.planning.search import evaluate_plan, optimal_plan
from statsalt.planning.simulation import PlanSimulation
from statsalt.planning.steps import StepPlan, optimal_change_time
from statsalt.planning.values import PlanningValues

__all__ = [
    "Plan",
    "PlanSimulation",
    "PlanningValues",
    "StepPlan",
    "evaluate_plan",
    "optimal_change_time",
    "optimal_plan",
]
