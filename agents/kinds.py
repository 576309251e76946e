"""How an agent is trained on each kind of demand."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from agents import recipes
from agents._resampling import resampled
from agents._system_env import make_system_env
from agents._training_env import RecipeEnv
from agents.networks.architecture import Architecture
from agents.unknown_demand.architecture import UnknownDemandArchitecture
from agents.unknown_demand.training_env import UnknownDemandRecipeEnv
from reusable_env.model.demand.base import KindTable
from reusable_env.model.demand.replay import Replayed
from reusable_env.model.demand.schedule import Scheduled
from reusable_env.model.demand.steady import Steady, SteadyNetwork
from reusable_env.model.demand.unknown import Unknown
from reusable_env.model.systems.base import Changed


@dataclass(frozen=True)
class TrainingKind:
    """The defaults serve any known demand that goes on for ever."""

    recipe: Callable[[str, Any, str], recipes.Recipe] = recipes.general
    architecture: type[Architecture] = Architecture
    env: Callable[[Any, Any, recipes.Recipe], Any] = RecipeEnv
    training_problem: Callable[[Any, int], Any] = lambda problem, seed: problem


TRAINING = KindTable(
    "train an agent on",
    {
        Steady: TrainingKind(recipes.steady),
        SteadyNetwork: TrainingKind(),
        Scheduled: TrainingKind(recipes.scheduled),
        Replayed: TrainingKind(recipes.replayed, training_problem=resampled),
        Changed: TrainingKind(recipes.system, env=make_system_env),
        Unknown: TrainingKind(recipes.unknown, UnknownDemandArchitecture, UnknownDemandRecipeEnv),
    },
)
