"""`train`: PPO or DQN, by a recipe that reads the problem."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from agents._agent import Agent, Training
from agents._loop import Folder, run, seed_after
from agents.algorithms import algorithm_named
from agents.kinds import TRAINING
from agents.recipe_learner import RecipeLearner
from agents.settings import checked
from reusable_env._util import checks
from reusable_env.model.problem import fingerprint
from reusable_env.model.scenarios.names import ProblemLike, as_problem, source_of
from reusable_env.sim.observations.layout import Layout


def train(
    algorithm: str,
    problem: ProblemLike,
    *,
    observation: str | None = None,
    seed: int = 0,
    steps: int | None = None,
    settings: Mapping[str, Any] | None = None,
    callback: Any = None,
    tensorboard_log: str | None = None,
    progress: bool = False,
    checkpoints: Folder | None = None,
    start: Agent | None = None,
) -> Agent:
    """Train PPO or DQN on one core, by a recipe that uses knowledge of the problem.

    A seed always gives the same agent on one machine. Ctrl-C ends training early, and returns the
    agent as it stands, with `interrupted` set.

    Args:
        algorithm: "ppo" or "dqn".
        problem: A problem, the name of a scenario, or the path of a problem file.
        observation: "stock", "elapsed", "forecast", or on a network "counts". By default it is
            that of `start`, or else "stock".
        seed: For the networks and the training customers.
        steps: The customers to learn from, rounded up to a whole rollout; by default the recipe's.
        settings: Passed to the Stable-Baselines3 constructor, over the recipe's. Any
            `policy_kwargs` may be among them.
        callback: Passed to its `learn`.
        tensorboard_log: A folder for TensorBoard, which you install yourself.
        progress: Whether to show a progress bar.
        checkpoints: A folder in which to save the agent at each point of the learning curve,
            after each tenth of the run if those are simulated, and at Ctrl-C. Each is a folder
            that `load` reads, named for its steps. A failed write is only logged.
        start: An agent of `train` to go on from, for `steps` more, on this problem or another.
            Its networks and weights are kept; the optimiser, buffer and schedules start anew.

    Returns:
        The agent, with its last weights.

    Raises:
        InputError: If a name or a setting is unknown, `start` does not fit, or `checkpoints`
            belongs to another run; or if a hook reads the clock, and `cycle_length` is undeclared
            or longer than `steps` can cover.

    Example:
        >>> agent = train("ppo", "smooth", steps=20_000)
        >>> agent.predict([0.5])[0].shape
        (1,)
    """
    task, model = as_problem(problem), algorithm_named(algorithm).model
    drawn = seed_after(seed, start, algorithm, RecipeLearner)
    seen = Layout.of(task, observation or (start.observation if start else "stock")).observation
    kind = TRAINING.of(task)
    recipe = kind.recipe(algorithm, task, seen)
    total = round(recipe.steps) if steps is None else checks.whole("steps", steps)
    given = checked(algorithm, model, settings, tensorboard_log, start)
    networks = given.get("policy_kwargs", {})
    if "features_extractor_class" in networks or networks.get("share_features_extractor"):
        recipe = replace(recipe, asymmetric_critic=False)  # only ours hide a part from the actor
    architecture = kind.architecture.of(algorithm, task, seen, recipe)
    if start:
        architecture = start.learner.architecture.moved_to(architecture, task)  # type: ignore[attr-defined]
    training = Training(int(seed), task.name, fingerprint(task), source=source_of(task))
    training.reward_scale, learner = recipe.scales.reward, RecipeLearner(architecture, recipe)
    options = callback, progress, checkpoints, start, task
    return run(learner, (task, drawn), training, total, given, *options)
