"""Mixed policies, which give each discrete action a chance."""

from abc import abstractmethod
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike, NDArray

from reusable_env._util import checks, trees
from reusable_env._util.checks import Floats, InputError
from reusable_env.policies.adapters import Answer, FunctionPolicy, ModelPolicy
from reusable_env.policies.base import Policy, as_actions
from reusable_env.policies.wrappers import WrapperChain
from reusable_env.sim.arrays import Array

_ROUNDING = 1e-5  # of a sum of chances in single precision


class Mixed(Policy):
    """`predict` always draws. Its `memoryless` promises that the chances depend on no more."""

    @abstractmethod
    def unchecked(self, rows: Any, state: Any, starts: Any, **masks: Any) -> Answer:
        """A row of chances for each observation, and the next state."""

    def chances(
        self, rows: Any, count: int | None, state: Any = None, starts: Any = True, **masks: Array
    ) -> tuple[Floats, Any]:
        """Those, checked against the number of actions if that is known."""
        given, state = self.unchecked(rows, state, starts, **masks)
        shape = trees.length(rows), count or (given.shape or (1,))[-1]
        if given.shape != shape or given.dtype.kind not in "fiub":
            raise InputError(
                f"The policy must give a row of {shape[1]} chances for each observation, which "
                f"makes the shape {shape}, but it gave {given.dtype} of the shape {given.shape}."
            )
        if not (least := given.min()) >= 0:
            raise InputError(f"A chance cannot be negative or NaN, but the policy gave {least:g}.")
        totals = given.sum(axis=1, dtype=float)
        if not abs((worst := totals[np.abs(totals - 1).argmax()]) - 1) <= _ROUNDING:
            raise InputError(f"A row of chances must sum to 1, but one sums to {worst:.7g}.")
        return given / totals[:, None], state

    def sample(self, rows: Any, count: int | None, state: Any, starts: Any, **masks: Any) -> Answer:
        chances, state = self.chances(rows, count, state, starts, **masks)
        return drawn(chances, np.random), state

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> Answer:
        array, prices = np.asarray(observation), self.env_options.get("prices")
        menu = self.levels if prices is None else prices
        count = None if menu is None else np.shape(menu)[-1]
        actions, state = self.sample(np.atleast_2d(array), count, state, episode_start)
        return actions.reshape(array.shape[:-1]), state


def drawn(chances: Floats, random: Any) -> NDArray[np.intp]:
    """An action for each row. One with no chance is never drawn."""
    totals = chances.cumsum(axis=1)
    return (totals <= random.random((len(chances), 1)) * totals[:, -1:]).sum(axis=1)


class MixedFunction(Mixed, FunctionPolicy):
    unchecked, is_plain = FunctionPolicy.answer, False

    def _act(self, rows: Any, state: Any, starts: Any, deterministic: bool, **masks: Any) -> Answer:
        if self.batched:
            return as_actions(self.function(rows)), state
        return as_actions([as_actions(self.function(row)) for row in trees.rows(rows)]), state


class MixedModel(Mixed, ModelPolicy):
    """An SB3 actor's distribution, or a DQN's epsilon-greedy one at its present rate."""

    unchecked = ModelPolicy.answer

    def __init__(self, model: Any, chain: WrapperChain) -> None:
        network = getattr(model, "policy", None)
        known = hasattr(network, "get_distribution") or hasattr(model, "exploration_rate")
        discrete = isinstance(getattr(model, "action_space", None), spaces.Discrete)
        if not (known and discrete) or hasattr(network, "lstm_actor"):
            raise InputError(
                "probabilities=True takes a function, or an SB3 model with Discrete actions and no "
                f"memory, not {checks.show(model)}."
            )
        super().__init__(model, chain)

    def _act(self, rows: Any, state: Any, starts: Any, deterministic: bool, **masks: Any) -> Answer:
        import torch

        model, count = self._model, int(self._model.action_space.n)
        if (epsilon := getattr(model, "exploration_rate", None)) is not None:
            greedy = model.predict(rows, deterministic=True)[0]
            return (1 - epsilon) * np.eye(count)[greedy] + epsilon / count, state
        model.policy.set_training_mode(False)
        with torch.no_grad():
            found = model.policy.get_distribution(model.policy.obs_to_tensor(rows)[0], **masks)
        return found.distribution.probs.cpu().numpy(), state
