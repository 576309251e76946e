"""Stable-Baselines3's DQN, with a duelling head that uses the order of the actions."""

from typing import Any

import numpy as np
import torch
from stable_baselines3.common.torch_layers import FlattenExtractor, create_mlp
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.dqn.policies import DQNPolicy, QNetwork
from torch import nn

from agents.centring import CentredDQN
from agents.learner import Array
from agents.model_free.deep.cosines import cosine_basis
from agents.model_free.deep.regression import RunningRegression, with_sales
from agents.model_free.deep.training_env import BLOCK, ENVS, FeatureEnv, FeatureLearner
from agents.model_free.envs import EnvSource

_EVERY, _RANK = 4, 2
_TRIAL_COST = 3.5e-4  # in scaled rewards, at first; it falls as the root of the steps
_MEMORY = 0.7  # of the regression, from one block of steps to the next


def _inverse_gap_weights(values: torch.Tensor, cost: float) -> torch.Tensor:
    """The chance of each action, such that trying any one loses at most `cost` a step.

    This is the exploration of SquareCB (Foster and Rakhlin, 2020).
    """
    best, chosen = values.max(dim=1, keepdim=True)
    chances = 1 / (values.shape[1] + (best - values) / cost)
    return chances.scatter_add(1, chosen, 1 - chances.sum(dim=1, keepdim=True))


class _LowRankHead(nn.Module):
    """Q(state, a) = value(state) + gain(class, a) + sum over k of weight[k](state) * shape[k](a).

    The best action's advantage is zero, and so is every action's if no unit is free.
    """

    cosines: torch.Tensor
    trial_cost = _TRIAL_COST

    def __init__(self, inputs: int, actions: int, gates: int, widths: list[int], kind: Any) -> None:
        super().__init__()
        self.gates = gates
        self.register_buffer("cosines", 0.1 * cosine_basis(actions, 0.7))
        shapes = torch.eye(_RANK, len(self.cosines))
        self.series = nn.Parameter(torch.cat([0 * shapes[:1], shapes]).repeat(gates, 1))
        self.hidden = nn.Sequential(*create_mlp(inputs, -1, widths, kind))
        self.last = nn.Linear([inputs, *widths][-1], 1 + _RANK)
        # The values of a long season can saturate the hidden units, which then miss the stock.
        self.direct = nn.Parameter(torch.zeros(inputs, 1 + _RANK))

    def outputs(self, features: torch.Tensor, hidden: torch.Tensor) -> torch.Tensor:
        """The value and the weights. Scaled up, or they would be slow to follow the stock."""
        return 4 * torch.addmm(self.last(hidden), features, self.direct)

    def forward(self, features: torch.Tensor) -> torch.Tensor:
        outputs = self.outputs(features, self.hidden(features))
        weights = nn.functional.pad(outputs[:, 1:], (1, 0), value=1)
        gated = (features[:, -self.gates :, None] * weights[:, None]).flatten(1)
        advantages = gated @ (self.series @ self.cosines)
        best = advantages.amax(dim=1, keepdim=True)
        if advantages.requires_grad:
            # The gradient is centred on what is tried, so that an error in the value, which is
            # common to all actions, moves no advantage. The buffer holds bolder trials than now.
            chances = _inverse_gap_weights(advantages.detach(), 1.5 * self.trial_cost)
            usual = (chances * advantages).sum(dim=1, keepdim=True)
            best = usual + (best - usual).detach()
        return advantages + (outputs[:, :1] - best)


class _LowRankNetwork(QNetwork):
    def inputs(self, obs: torch.Tensor) -> torch.Tensor:
        """The head's. After an extractor of the user's come the gates."""
        if type(self.features_extractor) is FlattenExtractor:
            return obs
        return torch.cat([self.features_extractor(obs), obs[:, -self.q_net.gates :]], dim=1)  # type: ignore[operator]

    def forward(self, obs: Any) -> torch.Tensor:
        return self.q_net(self.inputs(obs.float()))


class _LowRankPolicy(DQNPolicy):
    def __init__(self, *args: Any, gates: int, net_arch: list[int], **kwargs: Any) -> None:
        self._gates, self._widths = gates, net_arch
        super().__init__(*args, **kwargs)

    def make_q_net(self) -> QNetwork:
        network: Any = _LowRankNetwork(**self._update_features_extractor(self.net_args))
        own = type(network.features_extractor) is not FlattenExtractor
        sizes = network.features_dim + own * self._gates, int(network.action_space.n), self._gates
        network.q_net = _LowRankHead(*sizes, self._widths, self.activation_fn)
        return network


class _InverseGapDQN(CentredDQN):
    _free = 1.0  # the recent share of steps with a unit free

    def _setup_model(self) -> None:
        super()._setup_model()
        self._regression = RunningRegression(_MEMORY)

    def _excluded_save_params(self) -> list[str]:
        return [*super()._excluded_save_params(), "_regression"]

    def train(self, gradient_steps: int, batch_size: int = 100) -> None:
        envs = self.env
        whole_block = self.num_timesteps % (BLOCK * ENVS) == 0
        if whole_block and isinstance(envs, FeatureEnv) and envs.shows_sales:
            self._offset_returns(envs)
        super().train(gradient_steps, batch_size)

    @torch.no_grad()
    def _offset_returns(self, envs: FeatureEnv) -> None:
        """Take from each new reward the change in value that state and sale do not explain."""
        buffer: Any = self.replay_buffer
        head: Any = self.q_net.q_net
        new = np.arange(buffer.pos - BLOCK, buffer.pos)
        both = np.stack([buffer.observations[new], buffer.next_observations[new]])
        seen = self.q_net.inputs(torch.from_numpy(both).flatten(0, 2))  # type: ignore[operator]
        hidden = head.hidden(seen)
        before, after = head.outputs(seen, hidden)[:, 0].chunk(2)
        inputs = torch.cat([seen, hidden, torch.ones(len(seen), 1)], dim=1).chunk(2)[0]
        change = self.gamma * after - before
        noise = change - self._regression.fitted(with_sales(inputs, envs.last(BLOCK)[0]), change)
        buffer.rewards[new] -= envs.scale * noise.numpy().reshape(BLOCK, -1)

    def _sample_action(
        self, learning_starts: int, action_noise: Any = None, n_envs: int = 1
    ) -> tuple[Array, Array]:
        head: Any = self.q_net.q_net
        # Only a step with a unit free can try anything, so those share the whole allowance.
        free = np.asarray(self._last_obs)[:, -head.gates :].sum() / n_envs
        self._free += 0.02 * (free - self._free)
        falling = (1 + self.num_timesteps / 10_000) ** 0.5
        head.trial_cost = float(_TRIAL_COST / falling / max(self._free, 0.02))
        with torch.no_grad():
            values = self.q_net(torch.as_tensor(self._last_obs))
        chances = _inverse_gap_weights(values, head.trial_cost)
        draws = self.action_space.np_random.random((n_envs, 1))
        actions = (chances.numpy().cumsum(axis=1)[:, :-1] < draws).sum(axis=1)
        return actions, actions


class LowRankDQN(FeatureLearner):
    model_class, policy_class, horizon = _InverseGapDQN, _LowRankPolicy, 50
    fixed: tuple[str, ...] = (
        "device",
        "replay_buffer_class",
        "optimize_memory_usage",
        "exploration_fraction",
    )
    fixed += ("exploration_initial_eps", "exploration_final_eps")

    def defaults(self, envs: VecEnv | None, given: dict[str, Any]) -> dict[str, Any]:
        networks = {"net_arch": [48, 32], "activation_fn": nn.Tanh, "gates": self.features.gates}
        return {
            "learning_rate": LinearSchedule(6e-3, 1e-4, 1),
            "buffer_size": 150_000,
            "learning_starts": 2000,
            "batch_size": 384,
            "gamma": self.discount,
            "train_freq": _EVERY,
            "n_steps": 4,
            "target_update_interval": _EVERY * ENVS,
            "policy_kwargs": networks,
        }

    def scores(self, inputs: Array, gates: Array) -> Array:
        w, hidden = self.weights, self.hidden("q_net.q_net.hidden", inputs)
        weights = 4 * (self.linear("q_net.q_net.last", hidden) + inputs @ w["q_net.q_net.direct"])
        weights[:, 0] = 1  # the gain's, in place of the value, which is common to all actions
        gated = (gates[:, :, None] * weights[:, None]).reshape(len(inputs), -1)
        return gated @ (w["q_net.q_net.series"] @ w["q_net.q_net.cosines"])

    def prepare(self, source: EnvSource, steps: int, settings: dict[str, Any]) -> None:
        envs = FeatureEnv(source, self.features, BLOCK, raw=True)
        self.build(envs, settings | {"seed": source.seed})
        self.model.replay_buffer.centred = envs.centred
