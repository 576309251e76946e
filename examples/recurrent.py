"""An agent with a memory, on the bare observation of unknown demand. It needs sb3-contrib."""

from sb3_contrib import RecurrentPPO
from stable_baselines3.common.vec_env import VecNormalize

import reusable_env as ru


def train(problem: ru.UnknownDemand, seed: int, steps: int) -> ru.Policy:
    env = ru.make_sb3_env(problem, 64, observation="bare", action="continuous", reward="shaped")
    model = RecurrentPPO(
        "MlpLstmPolicy",
        VecNormalize(env, norm_obs=False),
        learning_rate=1e-3,
        n_steps=50,
        batch_size=800,
        n_epochs=2,
        policy_kwargs={"lstm_hidden_size": 32, "net_arch": [32], "log_std_init": -1.5},
        seed=seed,
    )
    return ru.as_policy(model.learn(steps))  # which carries the memory from step to step


if __name__ == "__main__":
    unknown = ru.scenario("unknown-1000-v0")
    print(ru.evaluate(train(unknown, 0, 1_000_000), unknown))
