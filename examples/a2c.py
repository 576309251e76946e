"""An algorithm that joins the benchmark. From the project's root:

reusable-env sweep --problems smooth --policies sdopt,examples.a2c:train --seeds 3 --out runs/a2c
"""

from stable_baselines3 import A2C
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecNormalize

import reusable_env as ru


def train(problem: ru.Problem | ru.Network, seed: int, steps: int) -> ru.Policy:
    env = ru.make_sb3_env(problem, 256, observation="stock", reward="shaped", info=False)
    model = A2C(
        "MlpPolicy",
        VecNormalize(env, norm_obs=False),
        learning_rate=LinearSchedule(2e-3, 0, 1),
        normalize_advantage=True,
        policy_kwargs={"log_std_init": -1.5},
        seed=seed,
    )
    return ru.as_policy(model.learn(steps), memoryless=True)


if __name__ == "__main__":
    smooth = ru.scenario("smooth")
    print(f"A2C: {ru.evaluate(train(smooth, 0, 1_000_000), smooth).ratio:.4f} of FLU (exact)")
