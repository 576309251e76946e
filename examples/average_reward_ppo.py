"""PPO for the average reward, in one file, which logs its exact regret to TensorBoard.

python examples/average_reward_ppo.py && tensorboard --logdir runs/tensorboard
reusable-env sweep --problems sealed-quick --policies examples.average_reward_ppo:train --out runs/a
"""

import gymnasium as gym
import torch
from torch import nn
from torch.distributions import Categorical

import reusable_bench
import reusable_env as ru

ENVS, ROLLOUT, EPOCHS, BATCH, CLIP = 64, 32, 4, 512, 0.2


def network(inputs: int, outputs: int) -> nn.Module:
    layers = nn.Linear(inputs, 64), nn.Tanh(), nn.Linear(64, 64), nn.Tanh(), nn.Linear(64, outputs)
    layers[-1].weight.data *= 0.01
    return nn.Sequential(*layers)


def features(observations) -> torch.Tensor:
    """Prices move most over the last few units, which the logarithm spreads out."""
    shares = torch.as_tensor(observations)
    return torch.cat([2 * shares - 1, torch.log(shares + 0.02) + 2], dim=-1)


def train(env_id, seed, steps, rate=3e-3, gae_lambda=0.8, entropy=0.01, after_rollout=None):
    torch.manual_seed(seed)
    envs = gym.make_vec(env_id, ENVS, max_episode_steps=-1)  # the task never ends
    seen = features(envs.reset(seed=seed * ENVS)[0])
    actor, critic = network(seen.shape[1], envs.single_action_space.n), network(seen.shape[1], 1)
    optimiser = torch.optim.Adam([*actor.parameters(), *critic.parameters()], rate)
    updates, scale = -(-steps // (ENVS * ROLLOUT)), 0.0
    for update in range(updates):
        states, actions, rewards = [seen], [], []
        with torch.no_grad():
            for _ in range(ROLLOUT):
                actions.append(Categorical(logits=actor(seen)).sample())
                observations, paid, *_ = envs.step(actions[-1].numpy())
                states.append(seen := features(observations))
                rewards.append(torch.as_tensor(paid, dtype=torch.float32))
            states, actions, rewards = map(torch.stack, (states, actions, rewards))
            scale = scale or rewards.std().item()  # money differs by orders of magnitude
            # Nothing is discounted. A reward counts by how far it is above the average.
            rewards = (rewards - rewards.mean()) / (scale or 1)
            values = critic(states)[..., 0]
            advantages = rewards + values[1:] - values[:-1]
            for t in reversed(range(ROLLOUT - 1)):
                advantages[t] += gae_lambda * advantages[t + 1]
            targets = advantages + values[:-1] - values.mean()  # a constant would only drift
            before = Categorical(logits=actor(states[:-1])).log_prob(actions)
            advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-8)
        rollout = [
            each.flatten(0, 1) for each in (states[:-1], actions, before, advantages, targets)
        ]
        optimiser.param_groups[0]["lr"] = rate * (1 - update / updates)
        for _ in range(EPOCHS):
            for rows in torch.randperm(ENVS * ROLLOUT).split(BATCH):
                state, action, old, advantage, target = (each[rows] for each in rollout)
                policy = Categorical(logits=actor(state))
                ratio = (policy.log_prob(action) - old).exp()
                gain = torch.min(ratio * advantage, ratio.clamp(1 - CLIP, 1 + CLIP) * advantage)
                error = (critic(state)[:, 0] - target) ** 2
                optimiser.zero_grad()
                (error / 2 - gain - entropy * policy.entropy()).mean().backward()
                optimiser.step()
        if after_rollout:
            after_rollout()

    def act(observations):
        return actor(features(observations)).argmax(dim=1).numpy()

    return ru.as_policy(act, env=envs, memoryless=True, batched=True)


def main(env_id="reusable_env:Sealed/Practice-v1", task=3, steps=1_000_000):
    from torch.utils.tensorboard import SummaryWriter

    torch.set_num_threads(1)
    with (
        SummaryWriter("runs/tensorboard") as log,
        reusable_bench.record(env_id, steps, task) as run,
    ):
        policy = train(
            env_id, 0, steps, after_rollout=lambda: log.add_scalar("regret", run.regret, run.steps)
        )
    final = run.final_regret(policy)
    print(f"Regret {run.regret:.2%}; final regret {final:.2%} ±{final.interval[1] - final:.2%}")
    return run


if __name__ == "__main__":
    main()
