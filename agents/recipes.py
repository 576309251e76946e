"""The default settings on each kind of demand.

An agent can gain only a point or two of FLU over the fluid policy, which is far below the noise in
raw returns. So most of each recipe serves to reduce variance.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from stable_baselines3.common.utils import LinearSchedule

from agents.algorithms import Scales, algorithm_named
from reusable_env._util.checks import Floats
from reusable_env.model.problem import AnyProblem
from reusable_env.model.unknown import UnknownDemand
from reusable_env.scoring.exact.variants import is_solved
from reusable_env.sim.actions import default_levels, has_corner_levels

MOST_COST = 1.3  # the highest unit cost on unknown demand, over a unit's revenue at one price
_RESTART = 256  # steps


@dataclass(frozen=True)
class Recipe:
    """All that `train` chooses for one algorithm, problem and observation."""

    scales: Scales
    steps: float
    settings: dict[str, Any]  # for the SB3 constructor
    levels: Floats  # [class, level]: the admission probabilities that the outputs span
    control_variate: bool = False  # see `RecipeEnv`
    asymmetric_critic: bool = False  # the critic reads the forecast, and the actor does not
    # The recent arrival rates. On a known schedule they add nothing, and prevent exact scoring.
    reads_paces: bool = False
    knots: tuple[int, ...] = ()  # see `StockFeatures`
    restart_every: int | None = None  # steps, after which each env starts afresh
    least_entropy: float = 0.3  # the share of the entropy bonus that is kept to the end
    entropy_decay: float = 1.0  # how much of it would go over a whole run
    num_envs: int = 1024  # steps are cheap, and so weak a signal needs large batches
    widths: tuple[int, ...] = (32, 32)  # the policy is simple, and small networks are fast

    def setting(self, **settings: Any) -> Recipe:
        return replace(self, settings=self.settings | settings)

    def entropy_bonus(self, done: int, total: int) -> float:
        share = max(self.least_entropy, 1 - self.entropy_decay * done / total)
        return float(self.settings["ent_coef"] * share)


def general(algorithm: str, problem: AnyProblem, observation: str) -> Recipe:
    """Serves any known demand. The other recipes are changes to this one."""
    scales = _fluid_scales(problem)
    # Where one use spans many steps, each env needs more of them to see stock rise and fall.
    longer = float(np.clip(np.sqrt(scales.horizon / 400), 1, 2))
    steps = (3e6 if observation == "stock" else 4e6) * longer
    levels = default_levels(problem)  # when x* is small, most of [0, 1] is useless
    return Recipe(scales, steps, _settings(algorithm, scales), levels)


def steady(algorithm: str, problem: AnyProblem, observation: str) -> Recipe:
    recipe = general(algorithm, problem, observation)
    scales = recipe.scales
    # Discounting shrinks the refund of the shadow price, which biases every threshold.
    recipe = replace(recipe, least_entropy=0.1, entropy_decay=1.2).setting(gamma=_gamma(scales, 50))
    if scales.corners:
        recipe = replace(recipe, levels=_without_far_corners(recipe.levels, problem))
    if algorithm == "dqn":
        usual = 1.5 * scales.served if scales.corners else 1.0
        recipe = recipe.setting(policy_kwargs={"usual": usual})
    if algorithm == "ppo" and scales.corners:
        recipe = recipe.setting(policy_kwargs={"barrier": 0.1})
    if observation != "elapsed":  # whose many entries take longer to learn from
        recipe = replace(recipe, steps=1.5e6 * np.clip(np.sqrt(scales.horizon / 100), 1, 2.6))
    if observation != "stock":
        return recipe
    recipe = replace(recipe, control_variate=True)
    if algorithm == "ppo":
        recipe = recipe.setting(gae_lambda=1 - (1 - recipe.settings["gae_lambda"]) / 2)
    if scales.corners and (algorithm == "dqn" or scales.horizon > _RESTART):
        # Under a threshold policy the stock keeps to a few units. Without restarts nothing is
        # learned of the others, so that the threshold hardly moves, and the rest is a guess. One
        # wrong action far above the threshold would make an absorbing state.
        c = problem.network.capacities[0]
        knots = np.unique(np.rint(np.geomspace(1, min(c, 5 * np.sqrt(c)), 20))).astype(int)
        return replace(recipe, knots=(0, *knots.tolist()), restart_every=_RESTART)
    if algorithm == "dqn" and scales.horizon < 100:
        return recipe.setting(n_steps=2)
    return recipe


def has_unknown_service_times(system: Any) -> bool:
    """Whether a hook changes the service times of a `LossSystem` that has no exact solution."""
    return not is_solved(system) and any(map(system.demand.changes, ("duration", "speed")))


def system(algorithm: str, problem: Any, observation: str) -> Recipe:
    """Only on our variants is the chain of the stock known, and with it a control variate."""
    demand, solved = problem.demand, is_solved(problem)
    x, per_step = demand.fluid_admission, demand.customers_in_a_step
    reward = float(problem.reward_curve(x) / x * np.sqrt(max(problem.capacity, 4) / 20))
    horizon = max(min(problem.capacity / x, 4 * problem.problem.offered_load) / per_step, 1)
    scales = Scales(x, horizon, reward * max(per_step, 1) ** 0.5, has_corner_levels(problem))
    steps = (1.5e6 if solved else 3e6) * np.clip(np.sqrt(horizon / 100), 1, 2.6)
    settings = _settings(algorithm, scales) | {"gamma": _gamma(scales, 50)}
    variate = solved and observation == "stock"
    recipe = Recipe(scales, steps, settings, default_levels(problem), variate)
    recipe = replace(recipe, least_entropy=0.1, entropy_decay=1.2)
    if scales.corners:
        knots = np.unique(np.rint(np.geomspace(1, problem.capacity, 20))).astype(int)
        recipe = replace(recipe, knots=(0, *knots.tolist()))
    if algorithm == "dqn":
        usual = 1.5 * x if scales.corners else 1.0
        in_a_row = max(1, round((2 if solved else settings["n_steps"]) / per_step))
        return recipe.setting(policy_kwargs={"usual": usual}, n_steps=in_a_row)
    trace = (1 - (1 - settings["gae_lambda"]) / 2) ** per_step
    return recipe.setting(gae_lambda=trace, policy_kwargs={"barrier": 0.1 * scales.corners})


def scheduled(algorithm: str, problem: AnyProblem, observation: str) -> Recipe:
    recipe = general(algorithm, problem, observation)
    # Stock and clock are the whole state only if durations are exponential.
    markov = observation != "stock" or problem.network.classes[0].duration.exponential
    if markov or algorithm != "ppo":
        return recipe
    # A critic that cannot tell when units will return misleads the actor.
    return replace(recipe, asymmetric_critic=True, steps=11e6).setting(
        gae_lambda=0.96, n_steps=64, batch_size=8192, gamma=_gamma(recipe.scales, 25)
    )


def replayed(algorithm: str, problem: AnyProblem, observation: str) -> Recipe:
    recipe = replace(general(algorithm, problem, observation), reads_paces=True)
    if algorithm != "ppo":
        return recipe
    # The critic cannot see the day ahead, so sampled returns need more weight.
    return recipe.setting(gae_lambda=max(0.9, recipe.settings["gae_lambda"]), n_steps=32)


def unknown(algorithm: str, problem: UnknownDemand, observation: str) -> Recipe:
    """The scales are those of the median training problem, and the levels are unit costs."""
    given, c = problem.demand.given, problem.capacity
    load = float(np.median(given.rates * given.means))
    reward = float(np.sqrt(max(min(load, c), 4) / 20) * max(load / c, 1))
    scales = Scales(min(c / load, 1), max(load, 1), reward, corners=False)
    # At a cost of 1 or more no price that sells has a gain, so the levels stop short of that.
    costs = np.linspace(0, 0.95, 14) / MOST_COST
    recipe = Recipe(scales, 6e6, _settings(algorithm, scales), costs[None])
    if algorithm != "ppo":
        return recipe
    return recipe.setting(gae_lambda=0.95, n_steps=64, batch_size=4096)


def _fluid_scales(problem: AnyProblem) -> Scales:
    network = problem.network
    rates = np.array([member.arrival_rate for member in network.classes])
    sales = float(rates @ network.fluid_admission)
    served = sales / network.arrival_rate
    in_service = float(network.demand.offered_loads @ network.fluid_admission)
    # This keeps values of order one at any scale of money or capacity.
    reward = float(network.fluid_bound / sales * np.sqrt(max(in_service, 4) / 20))
    return Scales(served, max(in_service, 1) / served, reward, has_corner_levels(problem))


def _settings(algorithm: str, scales: Scales) -> dict[str, Any]:
    # The rate falls to 0, so that the last weights average over the noise.
    shared = {"learning_rate": LinearSchedule(3e-3, 0, 1), "gamma": _gamma(scales, 5)}
    return shared | algorithm_named(algorithm).settings(scales)


def _gamma(scales: Scales, durations: float) -> float:
    """Looks ahead so many mean durations, since a sale matters for as long as its unit is out."""
    return 1 - 1 / (durations * scales.horizon)


def _without_far_corners(levels: Floats, problem: AnyProblem) -> Floats:
    """Up to the first that reaches 3x* or the peak. Higher ones leave no stock to learn on."""
    network = problem.network
    top = min(3 * network.fluid_admission[0], network.classes[0].reward_curve.envelope.peak)
    return levels[:, : np.searchsorted(levels[0], top - 1e-9) + 1]
