"""`ppo-plain` and `dqn-plain`: untuned Stable-Baselines3, as a point of comparison.

Default settings, one env, the stock observation and the unshaped reward.
"""

from typing import Any

import reusable_env as ru
from reusable_bench._runs.records import Point
from reusable_env.model.problem import AnyProblem
from reusable_env.scoring.learning_curve import curve_marks, curve_point

DEFAULT_SB3 = {"ppo-plain": "continuous", "dqn-plain": "discrete"}  # the action of each


def train(learner: Any, action: str, problem: AnyProblem, seed: int, steps: int) -> ru.Policy:
    """`learner` is the model-free track's class of the same name."""
    from stable_baselines3.common.logger import Logger

    env = ru.make_sb3_env(problem, observation="stock", action=action, info=False)
    model = learner.model_class("MlpPolicy", env, device="cpu", seed=seed % 2**32)
    model.set_logger(Logger(None, []))
    policy: Any = ru.as_policy(model, memoryless=True)
    policy.learning_curve, marks = [], curve_marks(policy, problem, steps)

    def record() -> None:
        done = model.num_timesteps
        if estimate := curve_point(policy, problem, done):
            policy.learning_curve.append(Point(done, *estimate))

    def on_step(*_: Any) -> bool:
        if marks and model.num_timesteps >= marks[0]:
            del marks[0]
            record()
        return True

    on_step()
    model.learn(steps, on_step)
    record()
    return policy
