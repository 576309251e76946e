"""PPO: Stable-Baselines3's own, with our settings."""

from typing import Any

import torch
from stable_baselines3 import PPO
from stable_baselines3.common.policies import ActorCriticPolicy

from agents._torch import distinct
from agents.algorithms import Algorithm, Scales


class StockwisePolicy(ActorCriticPolicy):
    """SB3's MlpPolicy, whose outputs are computed once for each distinct stock.

    With a `barrier`, the entropy bonus also holds that multiple of the mean log chance of the
    actions (the log barrier of Agarwal, Kakade, Lee and Mahajan, 2021). The entropy's gradient
    vanishes with an action's chance, and the barrier's does not. So a price that is bad at the
    usual stocks is still tried at the rare ones, where it may be best.
    """

    def __init__(self, *args: Any, barrier: float = 0.0, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._barrier = barrier

    def forward(self, obs: torch.Tensor, deterministic: bool = False) -> Any:
        distribution, values = self._actor_and_critic(obs)
        actions = distribution.get_actions(deterministic)
        return actions, values, distribution.log_prob(actions)

    def evaluate_actions(self, obs: Any, actions: torch.Tensor) -> Any:
        distribution, values = self._actor_and_critic(obs)
        bonus = distribution.entropy()
        if self._barrier:
            bonus = bonus + self._barrier * distribution.distribution.logits.mean(dim=1)
        return values, distribution.log_prob(actions), bonus

    def _actor_and_critic(self, observations: torch.Tensor) -> tuple[Any, torch.Tensor]:
        rows, spread = distinct(observations, self.pi_features_extractor)
        features = self.extract_features(rows)
        actor, critic = features if isinstance(features, tuple) else (features, features)
        latent = spread(self.mlp_extractor.forward_actor(actor))
        values = spread(self.value_net(self.mlp_extractor.forward_critic(critic)))
        return self._get_action_dist_from_latent(latent), values


def _settings(scales: Scales) -> dict[str, Any]:
    # Shorter returns have less variance. But a second corner gains so little that it needs
    # estimates with little bias, and the long exploration that an entropy bonus gives.
    decay = 0.2 * scales.served if scales.corners else min(0.4, 0.6 * scales.served)
    return {
        "gae_lambda": 1 - decay,
        "n_steps": 16,
        "batch_size": 2048,
        "n_epochs": 2,  # fresh customers are cheaper than another pass
        "ent_coef": 0.15 if scales.corners else 0.0,
    }


def _greedy(model: PPO, rows: torch.Tensor) -> torch.Tensor:
    policy = model.policy
    latent = policy.mlp_extractor.forward_actor(policy.pi_features_extractor(rows))
    outputs = policy.action_net(latent)
    return outputs.clamp(-1, 1) if model.action_space.shape else outputs.argmax(dim=1)


ALGORITHM = Algorithm(
    model=PPO,
    policy=StockwisePolicy,
    policy_kwargs=lambda architecture: {"log_std_init": -1.0},
    settings=_settings,
    values=lambda model, rows: model.policy.predict_values(rows),
    greedy=_greedy,
)
