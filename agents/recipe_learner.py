"""The learner of `train`: an SB3 model, set up by a recipe that reads the problem."""

from dataclasses import asdict
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.vec_env import VecEnv

from agents._phases import StaggeredEnvs, stagger_phases
from agents._system_env import SystemRecipeEnv
from agents.kinds import TRAINING
from agents.learner import Array, NetworkLearner, Tensors
from agents.networks.architecture import Architecture
from agents.networks.calendar import calendar
from agents.networks.features import StockFeatures, sample_observations
from agents.recipes import Recipe
from reusable_env.model.problem import AnyProblem
from reusable_env.policies.adapters import explore
from reusable_env.policies.base import as_observations
from reusable_env.sim.streams import spread_seed


class RecipeLearner(NetworkLearner):
    def __init__(self, architecture: Architecture, recipe: Recipe | None = None) -> None:
        """With no recipe it will only act."""
        self.architecture, self._recipe = architecture, recipe
        self.algorithm, rule = architecture.algorithm, architecture.rule
        self.model_class, self.policy_class = rule.model, rule.policy
        # The most of each stock that training met. Beyond it the networks only guess, perhaps to
        # sell nothing, from which no policy returns; so the agent acts as it would here.
        self.highest_stock = np.ones(len(architecture.size["capacities"]), np.float32)
        self._next_variate_update = 0
        self.blueprint, self.period = asdict(architecture), architecture.period
        action, levels = architecture.env_action()
        self.options = {"observation": architecture.observation, "action": action, "levels": levels}

    def check_fits(self, problem: AnyProblem) -> None:
        self.architecture.check_fits(problem)

    def spaces(self) -> tuple[Any, Any]:
        return self.architecture.observation_space(), self.architecture.action_space()

    def defaults(self, envs: VecEnv | None, given: dict[str, Any]) -> dict[str, Any]:
        settings = self._recipe.settings if self._recipe else {}
        networks = self.architecture.policy_kwargs(given.get("policy_kwargs", {}))
        return settings | {"policy_kwargs": networks | settings.get("policy_kwargs", {})}

    def build(self, envs: VecEnv | None, given: dict[str, Any]) -> None:
        super().build(envs, given)
        self.model.has_own_scale = self.architecture.has_own_scale

    def prepare(self, source: tuple[Any, int], steps: int, settings: dict[str, Any]) -> None:
        (problem, seed), own, kind = source, self.architecture, TRAINING.of(source[0])
        assert self._recipe
        training_problem = kind.training_problem(problem, seed)
        envs = kind.env(training_problem, own, self._recipe)
        self.has_episodes = bool(self._recipe.restart_every or training_problem.demand.horizon)
        if isinstance(envs, SystemRecipeEnv):
            envs.venv = stagger_phases(envs.venv, [envs.simulator], seed, steps)
        self.build(envs, settings | {"seed": int(spread_seed(seed, "training", 1)[0]) % 2**31})
        if isinstance(envs.venv, StaggeredEnvs):  # a column that shows the clock is constant at 0
            sample = envs.reset()
        else:
            sample = sample_observations(training_problem, own.layout.observation, seed)
        for module in self.model.policy.modules():
            if isinstance(module, StockFeatures):
                if own.calendar:
                    module.calendar.copy_(torch.as_tensor(calendar(problem)))
                hide = own.asymmetric_critic and module is self.model.policy.pi_features_extractor
                module.calibrate(sample, hide_columns=hide)

    def before_rollout(self, steps: int) -> None:
        model, recipe, layout = self.model, self._recipe, self.architecture.layout
        assert recipe
        done, values = model.num_timesteps, self.architecture.rule.values
        self.highest_stock[:] = model.env.highest_stock()
        if recipe.control_variate and values and done >= self._next_variate_update:
            self._next_variate_update = done + 16_000
            rows = layout.compose(np.arange(layout.capacities[0] + 1)[:, None])
            with torch.no_grad():
                found = values(model, torch.as_tensor(rows, device=model.device))
            model.env.unit_values = np.gradient(found.cpu().numpy().ravel())
        if recipe.settings.get("ent_coef") and "ent_coef" not in self.given:
            model.ent_coef = recipe.entropy_bonus(done, steps)

    def predict(self, observation: Any, deterministic: bool) -> Array:
        array, own = as_observations(observation), self.architecture
        rows, stocks, rule = own.for_networks(np.atleast_2d(array)), own.layout.stocks, own.rule
        rows[:, stocks] = np.minimum(rows[:, stocks], self.highest_stock)
        greedy = deterministic or rule.discrete
        actions = self.outputs(rows, rule.greedy, greedy)
        if greedy and not deterministic:
            actions = explore(self.model, actions)
        actions = own.actions(actions, rows)
        return actions if array.ndim > 1 else actions[0]  # type: ignore[no-any-return]

    def tensors(self) -> Tensors:
        return super().tensors() | {"ceiling": torch.as_tensor(self.highest_stock)}

    def restore(self, tensors: Tensors) -> None:
        self.highest_stock[:] = tensors.pop("ceiling").numpy()
        for name, ours in super().tensors().items() if self._recipe else ():
            if name.endswith(".calendar"):  # of this problem's schedule
                tensors[name] = ours
            elif ".cost." in name and len(tensors.get(name, ours)) == 1 < len(ours):
                tensors[name] = torch.cat([tensors[name], 0 * ours[1:]])  # more terms, for a Review
        super().restore(tensors)
