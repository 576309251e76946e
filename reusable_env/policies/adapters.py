"""A user's model or function, behind the interface of a policy."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from reusable_env._util import checks, trees
from reusable_env._util.checks import InputError
from reusable_env.envs.kinds import ENVS
from reusable_env.envs.options import EPISODE_STEPS
from reusable_env.model.problem import AnyProblem
from reusable_env.policies.base import LOOK_LIKE_INDICES, Policy, as_actions
from reusable_env.policies.wrappers import WrapperChain, cannot_follow
from reusable_env.sim.actions import PRICES_OR_LEVELS, Actions, action_for, same_prices
from reusable_env.sim.arrays import Array
from reusable_env.sim.observations import clock
from reusable_env.sim.observations.history import HISTORIES
from reusable_env.sim.observations.layout import Layout, views_of, without_clock

Answer = tuple[Any, Any]  # actions, and the next state
PASS_ENV = "pass the env that it was trained on as env="


def warn_of_guess(words: str) -> None:
    warnings.warn(words, stacklevel=4)


def predicts_as_sb3(model: Any) -> bool:
    try:
        checks.get_signature(model.predict).bind(0, state=0, episode_start=0, deterministic=0)
    except TypeError, ValueError:
        return False
    return True


def is_sb3(model: Any) -> bool:
    """Whether its `predict` is that of Stable-Baselines3 or of its contrib package."""
    library = getattr(getattr(model, "predict", None), "__module__", None) or ""
    return library.startswith(("stable_baselines3", "sb3"))


def check_not_normalised(model: Any, space: spaces.Space[Any], bare: bool, told: bool) -> None:
    """SB3 keeps the last observations with a model, which show whether they were the env's own.

    `space` is what the model will be shown, which is `bare` if it is the env's own. `told` says
    that we have the env of its training.
    """
    last, raw = (getattr(model, name, None) for name in ("_last_obs", "_last_original_obs"))
    if not (isinstance(last, np.ndarray) and isinstance(space, spaces.Box)):
        return
    outside = last.min() < space.low.min() or last.max() > space.high.max()
    had_normaliser = raw is not None and not np.array_equal(raw, last)
    # A few normalised numbers may lie within the bounds by chance, and any do if there are none.
    doubtful = not told and (last.size < 16 or not space.is_bounded())
    if (outside and (bare or had_normaliser)) or (had_normaliser and doubtful):
        raise InputError(f"This model shows signs of normalised observations; {PASS_ENV}.")


class Adapter(Policy):
    """Does the work of the env's wrappers itself, so that the model can drive the bare env."""

    _model: Any = None  # none for a function
    beside_menu = False  # it is read with a menu, so that even a 0 or a 1 may be an index
    _python_numbers = False  # it gives them, and a plain 0 or 1 is a continuous action to the env

    def __init__(self, chain: WrapperChain) -> None:
        self.chain, self.period = chain, chain.interface.period if chain.interface else None
        self._unsaid: set[str] = set()
        self._guessed: set[str] = set()  # those of them that nothing has yet borne out
        self._assumed = False
        self.prices: Any = None

    @property
    def _width(self) -> int | None:
        """Of the env's own observation, as it was made for."""
        if self.chain.outer:
            return None
        shape = getattr(getattr(self._model, "observation_space", None), "shape", None)
        return self.chain.width or (shape[-1] if shape else None)

    def _shown_width(self, problem: AnyProblem) -> int:
        layout = Layout.of(problem, self.observation)
        steady = layout.width - clock.WIDTH * layout.clocked
        reads_clock = self.period is not None if self.chain.interface else self._width != steady
        return layout.width if reads_clock else steady

    @property
    def env_options(self) -> dict[str, Any]:
        return super().env_options | ({} if self.prices is None else {"prices": self.prices})

    def take_options(self, observation: Any, action: Any, levels: Any, prices: Any) -> None:
        known, interface = self.chain.options, self.chain.interface
        self.prices = known.get("prices") if known else prices
        if known and prices is not None:
            theirs = known.get("prices", interface and interface.prices)
            if theirs is None or not same_prices(prices, theirs):
                raise InputError(f"The model's env has prices={checks.show(theirs)}, not these.")
        if self.prices is not None and levels is not None:
            raise InputError(PRICES_OR_LEVELS)
        if not known and prices is not None:
            action = action_for(action, prices)
        for name, given, usual in (
            ("observation", observation, "elapsed"),
            ("action", action, "continuous"),
        ):
            if known and given not in (None, known[name]):
                raise InputError(f"The model's env has {name}={known[name]!r}, not {given!r}.")
            if not (known or given):
                self._unsaid.add(name)
                self._guessed.add(name)
            setattr(self, name, known[name] if known else given or usual)
        self.levels = known["levels"] if known and levels is None else levels
        if known and known["levels"] is not None and levels is not None:
            ours, theirs = np.ravel(levels), known["levels"].ravel()
            if theirs.size % ours.size or not np.allclose(np.resize(ours, theirs.size), theirs):
                warn_of_guess(
                    "These levels are not those of the model's env, and are used in their place."
                )

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> Answer:
        rows = np.atleast_2d(array := np.asarray(observation))
        actions, state = self.answer(rows, state, episode_start, deterministic)
        actions = self.chain.act(actions)
        if self.chain.outer:  # they are for the wrappers, which may take any kind
            return actions if array.ndim > 1 else actions[0], state
        if actions.size != len(rows) or actions.dtype.kind not in "fiu":
            raise InputError(
                "The policy must return one number for each observation, "
                f"not {checks.show(actions.tolist())}."
            )
        shape = array.shape[:-1]
        if self.action == "continuous":
            self.check_not_indices(actions)
            actions, shape = actions.astype(np.result_type(actions, np.float32)), (*shape, 1)
        return actions.reshape(shape), state

    def answer(
        self, rows: Any, state: Any, starts: Any, deterministic: bool = False, **masks: Array
    ) -> Answer:
        """What the model says of these rows, once the wrappers have shown them to it."""
        chain, first = self.chain, np.broadcast_to(np.asarray(starts, bool), trees.length(rows))
        frames, inner = state if chain.stacked and state is not None else (None, state)
        rows = without_clock(rows, self._width) if self._width else rows
        shown, frames = chain.show(rows, frames, first)
        answer, inner = self._act(shown, inner, starts, deterministic, **masks)
        return answer, (frames, inner) if chain.stacked else inner

    def _act(self, rows: Any, state: Any, starts: Any, deterministic: bool, **masks: Any) -> Answer:
        raise NotImplementedError

    @property
    def may_give_indices(self) -> bool:
        """Whether its actions are read as continuous only because nobody said."""
        return "action" in self._guessed and self.action == "continuous"

    def check_not_indices(self, actions: Array) -> None:
        if not self.may_give_indices:
            return
        if actions.min() < 0 or (actions != np.round(actions)).any():
            self._guessed.discard("action")  # no index looks like that
            return
        # A plain Python 0 or 1 is a usual way to write a continuous action.
        has_index_dtype = actions.dtype.kind != "f" and (
            self.beside_menu or not self._python_numbers
        )
        if actions.max() > 1 or has_index_dtype:
            raise InputError(LOOK_LIKE_INDICES)

    @property
    def guesses_action(self) -> bool:
        return "action" in self._guessed and not self._assumed and self.prices is None

    @property
    def guesses_observation(self) -> bool:
        return "observation" in self._guessed

    def check_spaces(self, width: int, acts: spaces.Space[Any]) -> None:
        """Raise InputError if it is known to be for an env with other observations or actions."""
        if self._width not in (None, width, width - clock.WIDTH):
            raise InputError(f"The policy reads observations of size {self._width}, not {width}.")
        own = getattr(self._model, "action_space", acts)
        if own != acts and not self.chain.actions:
            raise InputError(f"The model's actions are {own}, but this env's are {acts}.")

    @property
    def stated(self) -> set[str]:
        """Which of "observation" and "action" it was told, or has taken from an env."""
        return {"observation", "action"} - self._unsaid

    def assume(self, options: dict[str, Any], reward: str) -> None:
        """Take the options that it was not told from the envs that it learned in."""
        self._guessed, self._unsaid = self._guessed - options.keys(), self._unsaid - options.keys()
        vars(self).update(options)
        self.chain = replace(self.chain, conditions={"reward": reward} | self.chain.conditions)

    def assume_action(self, action: str) -> None:
        """Unless we know better, our actions are of this kind. Only the first call counts."""
        if "action" in self._guessed and not self._assumed:
            acts = None if self.chain.outer else getattr(self._model, "action_space", None)
            own = "continuous" if isinstance(acts, spaces.Box) else "discrete"
            self.action, self._assumed = action if acts is None else own, True

    def check_fits(self, problem: AnyProblem) -> None:
        if ENVS.of(problem).action == "discrete":
            self.assume_action("discrete")
        if self.chain.interface:
            self.chain.interface.check(problem, rescale=self.observation != "elapsed")
        if self.chain.width and self.chain.width != (width := self._shown_width(problem)):
            raise InputError(
                f"The model's env has observations of size {self.chain.width}, but this "
                f"problem's {self.observation!r} observation has size {width}."
            )


class ModelPolicy(Adapter):
    def __init__(self, model: Any, chain: WrapperChain) -> None:
        if not predicts_as_sb3(model):
            raise InputError(
                "The model's predict must take state, episode_start and deterministic, as SB3's "
                "does; or pass a function of the observation."
            )
        super().__init__(chain)
        self._model, self.is_sb3 = model, is_sb3(model)
        takes = checks.get_signature(model.predict).parameters
        self._needs_masks = "action_masks" in takes and self.is_sb3
        self.takes_masks = "action_masks" in takes or any(
            each.kind is each.VAR_KEYWORD for each in takes.values()
        )
        if self._needs_masks and not chain.outer:
            raise cannot_follow("the action mask of this model's env")

    def take_options(self, observation: Any, action: Any, levels: Any, prices: Any) -> None:
        super().take_options(observation, action, levels, prices)
        trained = hasattr(self._model, "action_space") and not hasattr(self._model, "has_own_scale")
        by_default = self.action == "discrete" and self.levels is None and self.prices is None
        if trained and by_default and self.observation not in HISTORIES:
            warn_of_guess(
                f"The default levels are assumed; give levels= or prices=, or {PASS_ENV}."
            )

    def _act(self, rows: Any, state: Any, starts: Any, deterministic: bool, **masks: Any) -> Answer:
        # SB3's DQN makes one draw for a whole batch, which would tie the replications together.
        epsilon = None if deterministic else getattr(self._model, "exploration_rate", None)
        options = {"episode_start": starts, "deterministic": deterministic or epsilon is not None}
        if not deterministic and getattr(self._model, "use_sde", False):
            return _with_fresh_noise(self._model, rows, state, options)
        result = self._model.predict(rows, state=state, **options, **masks)
        if not (isinstance(result, tuple) and len(result) == 2):
            raise InputError("The model's predict must return (actions, state), as SB3's does.")
        actions = result[0] if isinstance(result[0], dict) else as_actions(result[0])
        return actions if epsilon is None else explore(self._model, result[0]), result[1]

    def check_env(self, env: gym.Env[Any, Any]) -> None:
        """Raise InputError unless the model can act in this env, whose wrappers are run."""
        if self._needs_masks and not env.has_wrapper_attr("action_masks"):
            raise InputError("This model takes an action mask, but its env has no action_masks().")
        acts = getattr(self._model, "action_space", env.action_space)
        if acts != env.action_space and not self.chain.actions:
            raise InputError(
                f"The model's actions are {acts}, but its env takes {env.action_space}; give the "
                "wrappers, the action and the prices or levels that it was trained with."
            )
        if not self.chain.observations:
            sees, shown = getattr(self._model, "observation_space", None), env.observation_space
            if isinstance(sees, spaces.Space) and sees.shape != shown.shape:
                raise InputError(
                    f"The model takes observations of shape {sees.shape}, but its env shows "
                    f"{shown.shape}; give the wrappers and observation that it was trained with."
                )
            if self.is_sb3:
                bare = shown == env.unwrapped.observation_space
                check_not_normalised(self._model, shown, bare, self.chain.told)

    def check_fits(self, problem: AnyProblem) -> None:
        super().check_fits(problem)
        if self.chain.outer:
            return
        width = self._shown_width(problem)
        sees = getattr(self._model, "observation_space", None)
        shown = self.chain.show(np.zeros((1, width), np.float32), None, np.ones(1, bool))[0]
        if isinstance(sees, spaces.Box) and sees.shape != shown.shape[1:]:
            raise InputError(
                f"The model takes observations of shape {sees.shape}, but this problem's "
                f"{self.observation!r} observation has shape {shown.shape[1:]}; tell as_policy "
                f"which observation it was trained on, or {PASS_ENV}."
            )
        layouts = [Layout.of(problem, name) for name in views_of(problem)]
        alike = [
            each.observation
            for each in layouts
            if width in (each.width, each.width - clock.WIDTH * each.clocked)
        ]
        if "observation" in self._guessed and len(alike) > 1:
            raise InputError(f"The model could be for {' or '.join(alike)}; tell as_policy which.")
        acts = getattr(self._model, "action_space", None)
        wanted = Actions(problem, self.action, self.levels, self.prices).space()
        if isinstance(acts, spaces.Space) and acts != wanted and not self.chain.actions:
            raise InputError(
                f"The model's actions are {acts}, but action={self.action!r} gives {wanted}; "
                f"tell as_policy the action and levels it was trained with, or {PASS_ENV}."
            )


def explore(model: Any, greedy: Array) -> Array:
    """A DQN's epsilon-greedy actions, with a draw for each."""
    chances, trials = np.random.random((2, len(greedy)))  # noqa: NPY002
    at_random = (trials * model.action_space.n).astype(int)
    return np.where(chances < model.exploration_rate, at_random, greedy)


def _with_fresh_noise(model: Any, rows: Any, state: Any, options: dict[str, Any]) -> Answer:
    """gSDE's noise is drawn as often as in training. It is kept in the state, not in the model."""
    if not hasattr(model, "sde_sample_freq"):
        raise InputError("To sample with gSDE, pass the whole model, which says how often to draw.")
    rollout = model.n_steps
    if hasattr(model, "train_freq"):
        count, unit = model.train_freq
        rollout = count * (EPISODE_STEPS if unit.value == "episode" else 1)
    period = model.sde_sample_freq if model.sde_sample_freq > 0 else rollout
    noise = vars(getattr(model.policy, "actor", model.policy).action_dist)
    (step, drawn, inner), own = state or (0, {}, None), dict(noise)
    try:
        noise.update(drawn)
        if step % rollout % period == 0:
            model.policy.reset_noise(trees.length(rows))
        actions, inner = model.predict(rows, state=inner, **options)
        return actions, (step + 1, dict(noise), inner)
    finally:
        noise.update(own)


class FunctionPolicy(Adapter):
    def __init__(self, function: Callable[[Any], Any], chain: WrapperChain, batched: bool) -> None:
        super().__init__(chain)
        self.function, self.batched = function, batched

    @property
    def is_plain(self) -> bool:
        """Whether the function takes one of the env's observations, and gives its action."""
        return not (self.batched or self.chain.kinds)

    def joined(self, answers: list[Any]) -> Array:
        self._python_numbers = isinstance(answers[0], int | float)
        return np.concatenate([as_actions(answer).ravel() for answer in answers])

    def _act(self, rows: Any, state: Any, starts: Any, deterministic: bool, **masks: Any) -> Answer:
        if not self.batched:
            return self.joined([self.function(row) for row in trees.rows(rows)]), state
        actions = self.function(rows)
        return actions if isinstance(actions, dict) else as_actions(actions), state
