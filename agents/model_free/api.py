"""`learn`: one of the reference learners, on any env with ordered actions."""

from collections.abc import Mapping
from contextlib import closing
from typing import Any

from agents._agent import Agent, Training
from agents._loop import Folder, run, seed_after
from agents.model_free import learner_named
from agents.model_free.envs import EnvSource
from agents.settings import checked
from reusable_env._util import checks
from reusable_env._util.generators import own_generators


def learn(
    algorithm: str,
    env_id: str,
    steps: int = 10**6,
    seed: int = 0,
    *,
    settings: Mapping[str, Any] | None = None,
    callback: Any = None,
    tensorboard_log: str | None = None,
    progress: bool = False,
    checkpoints: Folder | None = None,
    start: Agent | None = None,
    **env_options: Any,
) -> Agent:
    """Learn from an env's spaces and steps, with one setting for all envs.

    It also reads the env's `capacities`, if it has them. A seed always gives one agent. Calls
    in several threads take turns, so use processes to run them side by side. Ctrl-C ends it
    early, and returns the agent as it stands, with `interrupted` set.

    Args:
        algorithm: "ppo", "dqn", "differential_q", "two_price_search", "table_search", "random",
            "ppo-generic", "dqn-generic", "ppo-plain" or "dqn-plain". The two searches need the
            stock as the whole observation.
        env_id: A registered env with a Box observation, and Discrete actions that are in order.
        steps: The env steps to take. It takes that many, give or take one in each of its envs.
        seed: For the envs and the learner.
        settings: As in `train`, for a learner with a Stable-Baselines3 model.
        callback: Likewise.
        tensorboard_log: Likewise.
        progress: Whether to show a progress bar.
        checkpoints: A folder in which to save the agent after each tenth of the steps, and at
            Ctrl-C. Each is a folder that `load` reads, named for its steps.
        start: An agent of this algorithm to go on from, on an env whose spaces are the same.
        **env_options: As for `gym.make`, such as `max_episode_steps`, or a practice `task`.

    Returns:
        The agent, whose `predict` gives that env's actions.

    Raises:
        InputError: If the env is unknown, its spaces are of another kind, or it gives a reward
            that is not finite; or as in `train`.
    """
    kind, steps = learner_named(algorithm), checks.whole("steps", steps)
    drawn = seed_after(seed, start, algorithm, kind)
    given = checked(algorithm, kind.model_class, settings, tensorboard_log, start)
    with own_generators(), closing(EnvSource(env_id, env_options, drawn, steps)) as source:
        if start:
            source.env.check_like(start.learner.env)  # type: ignore[attr-defined]
        learner = kind(algorithm, source.env)
        learner.has_episodes = source.has_episodes
        options = callback, progress, checkpoints, start
        return run(learner, source, Training(int(seed)), steps, given, *options)
