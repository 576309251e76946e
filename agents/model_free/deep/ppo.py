"""Stable-Baselines3's PPO, with logits that use the order of the actions."""

from typing import Any

import torch
from stable_baselines3 import PPO
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecEnv
from torch import nn

from agents.learner import Array
from agents.model_free.deep.cosines import cosine_basis
from agents.model_free.deep.regression import RunningRegression, with_sales
from agents.model_free.deep.training_env import BLOCK, ENVS, FeatureEnv, FeatureLearner
from agents.model_free.envs import EnvSource

_ENTROPY, _FALLS_FROM = 0.03, 30_000  # the bonus at first; it falls as the root of the steps
_MEMORY = 0.98  # of the regressions, from one rollout to the next


class _TiltedLogits(nn.Module):
    """logit(state, a) = preference(class, a) + sum over k of weight[k](state) * shape[k](a).

    The preference can pick out single prices, and learns from every state. The shapes are smooth:
    a line, a parabola and eight cosines. All logits are 0 if no unit is free.
    """

    cosines: torch.Tensor
    shapes: torch.Tensor

    def __init__(self, width: int, actions: int, gates: int) -> None:
        super().__init__()
        place, cosines = torch.linspace(-1, 1, actions)[None], cosine_basis(actions, 0.5)
        self.register_buffer("cosines", 6 * cosines)
        self.register_buffer("shapes", torch.cat([3 * place, 0.6 * place**2, 2 * cosines[2:10]]))
        self.preference = nn.Parameter(torch.zeros(gates, len(cosines)))
        self.tilt = nn.Linear(width, len(self.shapes))
        for weights in self.tilt.parameters():
            nn.init.zeros_(weights)

    def forward(self, latent: torch.Tensor, gates: torch.Tensor) -> torch.Tensor:
        tilt = self.tilt(latent) * gates.sum(dim=1, keepdim=True)
        return torch.addmm(tilt @ self.shapes, gates, self.preference @ self.cosines)


class _TiltedPolicy(ActorCriticPolicy):
    """It works on the logits themselves, since torch's distributions would take most of a run."""

    def __init__(self, *args: Any, gates: int, **kwargs: Any) -> None:
        self.gates = gates
        super().__init__(*args, **kwargs)

    def _build(self, lr_schedule: Any) -> None:
        super()._build(lr_schedule)
        width, actions = self.mlp_extractor.latent_dim_pi, int(self.action_space.n)  # type: ignore[attr-defined]
        self.action_net = _TiltedLogits(width, actions, self.gates)
        self.optimizer.param_groups[0]["params"] = [*self.parameters()]

    def logits(self, obs: torch.Tensor) -> torch.Tensor:
        latent = self.mlp_extractor.policy_net(self.pi_features_extractor(obs))
        return self.action_net(latent, obs[:, -self.gates :])

    def critic_latent(self, obs: torch.Tensor) -> torch.Tensor:
        return self.mlp_extractor.value_net(self.vf_features_extractor(obs))

    def predict_values(self, obs: Any) -> torch.Tensor:
        # Scaled up, or the values of a long season would saturate the hidden units.
        return 4 * self.value_net(self.critic_latent(obs))

    def get_distribution(self, obs: Any) -> Any:
        return self.action_dist.proba_distribution(self.logits(obs))

    def forward(self, obs: torch.Tensor, deterministic: bool = False) -> Any:
        logs = self.logits(obs).log_softmax(dim=1)
        if deterministic:
            actions = logs.argmax(dim=1)
        else:
            actions = (logs.exp().cumsum(dim=1)[:, :-1] < torch.rand(len(obs), 1)).sum(dim=1)
        return actions, self.predict_values(obs), logs.gather(1, actions[:, None])[:, 0]

    def evaluate_actions(self, obs: Any, actions: torch.Tensor) -> Any:
        """The entropy is Tsallis's, the sum of the roots of the chances (Zimmert and Seldin, 2021).

        With Shannon's, a second price that looked bad at first is never tried again.
        """
        logs = self.logits(obs).log_softmax(dim=1)
        chosen = logs.gather(1, actions[:, None])[:, 0]
        return self.predict_values(obs), chosen, (logs / 2).exp().sum(dim=1)


class _HindsightPPO(PPO):
    """If it is told of sales, an advantage is the reward, plus the usual effect of the sale."""

    def _setup_model(self) -> None:
        super()._setup_model()
        self._regressions = RunningRegression(_MEMORY), RunningRegression(_MEMORY)

    def _excluded_save_params(self) -> list[str]:
        return [*super()._excluded_save_params(), "_regressions"]

    def train(self) -> None:
        if isinstance(self.env, FeatureEnv) and self.env.shows_sales:
            self._regress_advantages(*self.env.last(self.n_steps))
        super().train()

    @torch.no_grad()
    def _regress_advantages(self, sold: torch.Tensor, rewards: torch.Tensor) -> None:
        buffer, (by_sale, by_state) = self.rollout_buffer, self._regressions
        seen = torch.from_numpy(buffer.observations).flatten(0, 1)
        advantages = torch.from_numpy(buffer.advantages).flatten(0, 1)
        free = seen[:, -self.policy_kwargs["gates"] :].sum(dim=1, keepdim=True)
        inputs = torch.cat([seen, self.policy.critic_latent(seen)], dim=1) * free  # type: ignore[operator]
        gains = rewards + by_sale.fitted(with_sales(inputs, sold), advantages - rewards)
        # The critic's error in a state is common to its actions, so it is taken out too.
        advantages[:] = (gains - by_state.fitted(inputs, gains)) * free[:, 0]


class TiltedPPO(FeatureLearner):
    model_class, policy_class, horizon = _HindsightPPO, _TiltedPolicy, 100
    _rollout = BLOCK

    def defaults(self, envs: VecEnv | None, given: dict[str, Any]) -> dict[str, Any]:
        return {
            "learning_rate": LinearSchedule(4e-3, 0, 1),
            "n_steps": self._rollout,
            "batch_size": ENVS * self._rollout // 4,
            "n_epochs": 1,
            "gamma": self.discount,
            "gae_lambda": 0.9 if getattr(envs, "shows_sales", False) else 0.6,
            "policy_kwargs": {"net_arch": [32, 32], "gates": self.features.gates},
        }

    def scores(self, inputs: Array, gates: Array) -> Array:
        w, hidden = self.weights, self.hidden("mlp_extractor.policy_net", inputs)
        tilt = self.linear("action_net.tilt", hidden) @ w["action_net.shapes"]
        preference = w["action_net.preference"] @ w["action_net.cosines"]
        return gates @ preference + gates.sum(axis=1, keepdims=True) * tilt

    def prepare(self, source: EnvSource, steps: int, settings: dict[str, Any]) -> None:
        self._rollout = settings.get("n_steps", max(min(BLOCK, steps // ENVS), 1))
        envs = FeatureEnv(source, self.features, self._rollout, raw=False)
        self.build(envs, settings | {"seed": source.seed})

    def goes_on(self, steps: int) -> bool:
        """It also lowers the entropy bonus. A rollout that ends at the budget is learned from."""
        done = self.model.num_timesteps
        if "ent_coef" not in self.given:
            self.model.ent_coef = _ENTROPY / (1 + done / _FALLS_FROM) ** 0.5
        return bool(done < steps or done % (ENVS * self._rollout) == 0)
