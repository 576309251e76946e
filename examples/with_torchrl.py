"""PPO from TorchRL, which is not built on Stable-Baselines3. It needs `pip install torchrl`."""

import gymnasium as gym
import torch
from tensordict.nn import NormalParamExtractor, TensorDictModule
from torch import nn
from torchrl.envs import GymWrapper
from torchrl.modules import IndependentNormal, ProbabilisticActor, ValueOperator
from torchrl.objectives import ClipPPOLoss
from torchrl.objectives.value import GAE

import reusable_env as ru

ENVS, ROLLOUT = 512, 16


class LogStock(nn.Module):
    """Prices move most over the last few units."""

    def forward(self, stock: torch.Tensor) -> torch.Tensor:
        return torch.log(stock + 0.05) + 2


def network(outputs: int) -> nn.Sequential:
    return nn.Sequential(LogStock(), nn.Linear(1, 32), nn.Tanh(), nn.Linear(32, outputs))


def train(problem: ru.Problem, seed: int, steps: int) -> ru.Policy:
    torch.manual_seed(seed)
    options = {"observation": "stock", "reward": "shaped", "autoreset_mode": "SameStep"}
    options["max_episode_steps"] = -1
    env = GymWrapper(
        gym.make_vec("reusable_env:ReusableResource-v0", ENVS, problem=problem, **options)
    )
    env.set_seed(seed * ENVS)
    head = nn.Sequential(network(2), NormalParamExtractor("biased_softplus_0.3"))
    actor = ProbabilisticActor(
        TensorDictModule(head, ["observation"], ["loc", "scale"]),
        ["loc", "scale"],
        distribution_class=IndependentNormal,
        default_interaction_type="random",
        return_log_prob=True,
    )
    critic = ValueOperator(network(1), ["observation"])
    estimate, losses = (
        GAE(gamma=0.99, lmbda=0.7, value_network=critic),
        ClipPPOLoss(actor, critic, entropy_bonus=False, normalize_advantage=True),
    )
    optimiser, latest = torch.optim.Adam(losses.parameters()), env.reset()
    updates = max(1, steps // (ENVS * ROLLOUT))
    for update in range(updates):
        optimiser.param_groups[0]["lr"] = 0.01 * (1 - update / updates)
        with torch.no_grad():
            batch = env.rollout(
                ROLLOUT, actor, tensordict=latest, auto_reset=False, break_when_any_done=False
            )
            latest = env.step_mdp(batch[:, -1])
            batch["next", "reward"] -= batch["next", "reward"].mean()
            estimate(batch)
        for part in batch.reshape(-1).chunk(4):
            found = losses(part)
            optimiser.zero_grad()
            (found["loss_objective"] + found["loss_critic"]).backward()
            optimiser.step()

    def act(observations):
        return head(torch.as_tensor(observations))[0].detach().numpy()

    return ru.as_policy(act, "stock", "continuous", memoryless=True, batched=True)


if __name__ == "__main__":
    smooth = ru.scenario("smooth")
    print(ru.evaluate(train(smooth, 0, 1_000_000), smooth))
