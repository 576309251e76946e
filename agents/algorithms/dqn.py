"""DQN: SB3's, with a duelling head, centred replay, and exploration env by env."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from scipy.special import xlogy
from stable_baselines3.common.torch_layers import create_mlp
from stable_baselines3.dqn.policies import DQNPolicy, QNetwork
from torch import nn

from agents._torch import distinct
from agents.algorithms import Algorithm, Scales
from agents.centring import CentredDQN
from reusable_env._util.checks import Floats

_DEGREE = 4


class _Duelling(nn.Module):
    """Q(state, x) = value(state) + fits * (gain(x) - x * cost(state)), all three learned.

    What a price earns does not depend on the state, and what it costs is one unit with chance x.
    So every trial teaches the one `gain`, and a rare state has only one number to get right.
    Over a long grid `gain` is a few smooth terms, so that a trial teaches about its neighbours.
    A price that holds for a period may sell out, so there every term depends on the state.
    """

    shapes: torch.Tensor  # [class, shape, level]

    def __init__(
        self, mlp: Callable[[int], nn.Module], shapes: Floats, cost_scale: float, rank: int
    ) -> None:
        super().__init__()
        self._cost_scale = cost_scale
        self.register_buffer("shapes", torch.tensor(shapes, dtype=torch.float32))
        self.gain = nn.Parameter(torch.zeros(len(shapes), 1, shapes.shape[1]))
        self.value, self.cost = mlp(1), mlp(rank)

    def forward(self, features: torch.Tensor) -> torch.Tensor:
        classes = len(self.shapes)
        # For each class: 1 if it is the customer's and they fit.
        served = features[:, -classes:]
        gains = served @ (self.gain @ self.shapes)[:, 0]
        costs = self._cost_scale * self.cost(features)
        if costs.shape[1] > 1:
            advantages = gains + costs @ self.shapes[0]
        else:
            advantages = gains + costs * (served @ self.shapes[:, 0])
        # With the best level at zero, errors in `value` cannot be made up by `cost`.
        return self.value(features) + advantages - advantages.max(dim=1, keepdim=True).values


def _shapes(levels: Floats, smooth: bool, steep: bool) -> Floats:
    """[shape, level]: an orthogonal basis for one class's gain, whose first shape is linear."""
    powers = np.vander(levels / levels[-1], _DEGREE + 1, increasing=True)
    if steep:  # with no limit to what a few would pay, a curve is infinitely so at 0
        powers[:, -1] = xlogy(powers[:, 1], powers[:, 1])
    columns = powers if smooth else np.c_[powers[:, :2], np.eye(len(levels))]
    # Differences between levels are far smaller than values, and shrink with the grid.
    size = (0.4 if smooth and steep else 0.1) * levels[-1] * np.sqrt(len(levels))
    return size * np.linalg.qr(columns)[0][:, 1:].T


class _QNetwork(QNetwork):
    """The head reads who fits from our features, even with an extractor of the user's."""

    ours: nn.Module

    def forward(self, obs: Any) -> torch.Tensor:
        rows, spread = distinct(obs, self.features_extractor)
        features = self.extract_features(rows, self.features_extractor)
        if hasattr(self, "ours"):
            classes = len(self.q_net[0].shapes)  # type: ignore[arg-type]
            features = torch.cat([features, self.ours(rows)[:, -classes:]], dim=1)
        return spread(self.q_net(features))


class DuellingPolicy(DQNPolicy):
    def __init__(
        self,
        *args: Any,
        levels: list[list[float]],
        smooth: bool,
        near_ties: bool = False,
        usual: float | None = None,
        reviews: bool = False,
        gates: tuple[type, dict[str, Any]] | None = None,
        **kwargs: Any,
    ) -> None:
        """`usual` is the highest level that is tried freely. It is given for a plain problem."""
        steep = usual is not None
        self._shapes = np.array([_shapes(row, smooth, steep) for row in np.array(levels)])
        self._cost_scale = 0.3 if near_ties else 1.0  # two corners may differ by only a thousandth
        self._rank = self._shapes.shape[1] if reviews else 1
        self.near_ties, self.chances, self._gates = near_ties, None, gates
        if usual is not None:  # trying higher ones as often would leave no stock to learn on
            weights = (usual / np.maximum(np.mean(levels, axis=0), usual)) ** 2
            self.chances = weights / weights.sum()
        kwargs.setdefault("activation_fn", nn.Tanh)
        super().__init__(*args, **kwargs)

    def make_q_net(self) -> QNetwork:
        network = _QNetwork(**self._update_features_extractor(self.net_args))
        inputs = network.features_dim + bool(self._gates) * len(self._shapes)
        if self._gates:
            network.ours = self._gates[0](self.observation_space, **self._gates[1])

        def mlp(outputs: int) -> nn.Module:
            return nn.Sequential(*create_mlp(inputs, outputs, self.net_arch, self.activation_fn))

        network.q_net = nn.Sequential(_Duelling(mlp, self._shapes, self._cost_scale, self._rank))
        return network.to(self.device)


class BatchedDQN(CentredDQN):
    """SB3 makes one epsilon draw for all envs, so that a whole batch explores or none of it."""

    _reference: torch.Tensor | None = None  # observations, whose mean value is held at zero

    def _on_step(self) -> None:
        """Relative value iteration (Abounadi, Bertsekas and Borkar, 2001), where corners tie.

        The greedy policy earns more than the rewards' mean, so values would rise for ever. As the
        learning rate fell they would lag their targets, and that error would lift every other
        action's advantage to a tie with the best.
        """
        super()._on_step()
        renewed = self._n_calls % max(self.target_update_interval // self.n_envs, 1) == 0
        if renewed and getattr(self.policy, "near_ties", False):
            if self._reference is None:
                self._reference = torch.as_tensor(self._last_obs, device=self.device)
            head: Any = self.q_net_target.q_net[0]
            with torch.no_grad():
                head.value[-1].bias -= self.q_net_target(self._reference).amax(dim=1).mean()

    def _update_info_buffer(self, infos: list[dict[str, Any]], dones: Any = None) -> None:
        if dones is None or dones.any():  # it reads only the ends of episodes, but slowly
            super()._update_info_buffer(infos, dones)

    def _sample_action(
        self, learning_starts: int, action_noise: Any = None, n_envs: int = 1
    ) -> tuple[np.ndarray, np.ndarray]:
        with torch.no_grad():
            values = self.q_net(torch.as_tensor(self._last_obs, device=self.device))
        greedy = values.cpu().numpy().argmax(axis=1)
        random = self.action_space.np_random
        rate = 1.0 if self.num_timesteps < learning_starts else self.exploration_rate
        chances = getattr(self.policy, "chances", None)
        trials = random.choice(self.action_space.n, n_envs, p=chances)  # type: ignore[attr-defined]
        actions = np.where(random.random(n_envs) < rate, trials, greedy)
        if getattr(self.policy, "near_ties", False):
            # Watkins's rule: a return ends before an action that explores. Otherwise it values the
            # policy that explores, whose best threshold is lower.
            buffer: Any = self.replay_buffer
            buffer.timeouts[buffer.pos - 1, actions != greedy] = True
        return actions, actions


def _settings(scales: Scales) -> dict[str, Any]:
    return {
        "n_steps": int(np.clip(0.6 / scales.served, 3, 16)),  # values must cross a whole stay
        "batch_size": 2048,
        "buffer_size": 500_000,
        "learning_starts": 10_000,
        "train_freq": 1,
        "target_update_interval": 4096,
        "exploration_fraction": 0.02,  # long random play drives the stock far from its usual range
        "exploration_final_eps": 0.2,
    }


def _policy_kwargs(architecture: Any) -> dict[str, Any]:
    levels, smooth = architecture.levels, not architecture.corners
    return {
        "levels": levels,
        "smooth": smooth,
        "near_ties": bool(architecture.knots),
        "reviews": architecture.reviews,
    }


ALGORITHM = Algorithm(
    model=BatchedDQN,
    policy=DuellingPolicy,
    policy_kwargs=_policy_kwargs,
    settings=_settings,
    values=lambda model, rows: model.q_net(rows).max(dim=1).values,
    greedy=lambda model, rows: model.q_net(rows).argmax(dim=1),
    discrete=True,
    off_policy=True,
)
