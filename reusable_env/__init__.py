"""Pricing of reusable resources as a Gymnasium environment, with exact scores."""

from reusable_env._util.checks import InputError
from reusable_env.envs.factory import make_sb3_env
from reusable_env.envs.factory import register as _register
from reusable_env.model.curves.reward_curve import Offer, RewardCurve, revenue, welfare
from reusable_env.model.customers import CustomerClass
from reusable_env.model.files.reading import load_problem
from reusable_env.model.files.writing import save_problem
from reusable_env.model.problem import Network, Problem
from reusable_env.model.replay import Replay
from reusable_env.model.scenarios.names import scenario
from reusable_env.model.schedule import Schedule
from reusable_env.model.systems.loss_system import LossSystem
from reusable_env.model.systems.variants import Congestion, Maintenance, Review
from reusable_env.model.unknown import UnknownDemand
from reusable_env.policies.as_policy import as_policy
from reusable_env.policies.base import Policy
from reusable_env.policies.tables import StockPolicy
from reusable_env.scoring.evaluation import evaluate
from reusable_env.scoring.exact.steady import SteadyState, steady_state
from reusable_env.scoring.score import Difference, Score
from reusable_env.sim.observations.forecast import forecast_horizons

__version__ = "0.4.0"
__all__ = [
    "Congestion",
    "CustomerClass",
    "Difference",
    "InputError",
    "LossSystem",
    "Maintenance",
    "Network",
    "Offer",
    "Policy",
    "Problem",
    "Replay",
    "Review",
    "RewardCurve",
    "Schedule",
    "Score",
    "SteadyState",
    "StockPolicy",
    "UnknownDemand",
    "as_policy",
    "evaluate",
    "forecast_horizons",
    "load_problem",
    "make_sb3_env",
    "revenue",
    "save_problem",
    "scenario",
    "steady_state",
    "welfare",
]

_register()
