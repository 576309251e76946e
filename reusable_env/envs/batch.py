"""What the single env, the vector env and the SB3 adapter have in common."""

import json
from array import array
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reusable_env._util import checks
from reusable_env._util.checks import Floats, InputError
from reusable_env.envs import recording, rendering
from reusable_env.envs.kinds import ENVS
from reusable_env.model.demand.replay import Replayed
from reusable_env.model.problem import AnyProblem
from reusable_env.sim.actions import Actions, action_for
from reusable_env.sim.observations.layout import Observations
from reusable_env.sim.simulator import Flags, Simulator
from reusable_env.sim.system import simulator_for

RENDERING: dict[str, Any] = {"render_modes": ["ansi", "rgb_array"], "render_fps": 8}


class Batch:
    """A simulator with its spaces, its actions and its pictures."""

    evaluation = False  # whether its envs only watch a run
    # While a lone env is being scored: each customer's x, and whether a reset changes nothing.
    taken: array[float] | None = None
    carries_on = False
    last = 0  # the number of customers in its score, if they are a replay's
    copies = 0  # the deep copies that have been made since it was seeded
    # The attributes that its env takes from it.
    shown: tuple[str, ...] = "capacities", "prices", "env_options", "problem", "levels"

    def __init__(
        self,
        problem: AnyProblem,
        size: int,
        observation: str,
        action: str | None,
        reward: str,
        levels: Any,
        render_mode: str | None,
        prices: Any = None,
        arrivals: Any = None,
    ) -> None:
        if render_mode is not None:
            checks.choice("render_mode", render_mode, RENDERING["render_modes"])
        ENVS.of(problem).check_reward(problem, reward)
        self.problem, self.render_mode = problem, render_mode
        self.size = checks.whole("num_envs", size)
        action = action_for(action, prices)
        self.actions = Actions(problem, action, levels, prices)
        ages = render_mode is not None or (self.size == 1 and lone_env_keeps_ages(problem))
        menus = self.actions.menus
        self.simulator = simulator_for(
            problem, self.size, observation, reward, ages, arrivals, menus, in_env=True
        )
        self.capacities, self.prices = problem.network.capacities, self.actions.prices
        # What a policy has to know of the env that it was made for.
        self.env_options: dict[str, Any] = {
            "observation": self.simulator.layout.observation,
            "action": action,
            "levels": self.levels,
            **({"prices": self.prices} if menus else {}),
        }
        own = self.env_options | {
            "levels": None if levels is None else self.levels,
            "reward": reward,
        }
        self.kind = json.dumps(own, default=np.ndarray.tolist)  # by which its steps are counted
        self.observation_space = self.simulator.layout.space()
        self.posted = np.full(self.size, np.inf)  # the last prices, for rendering

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        recording.join()  # it may have come to another process in mid-episode

    @property
    def levels(self) -> Floats | None:
        table = self.actions.table
        if table is None or self.prices is not None:
            return None
        return (table if self.simulator.shows_class else table[0]).copy()

    def seed(self, envs: Any, streams: Any) -> None:
        """Give some envs the random streams of their next reset."""
        self.simulator.state.stream[envs] = streams
        self.copies = 0

    @property
    def keeps_its_customers(self) -> bool:
        """Whether they are being measured, so that no generator may change them."""
        return self.taken is not None

    def take_over(self, source: Simulator, row: int) -> array[float]:
        """Start as that replication of a score. The steps are then in no count, but in the list."""
        self.simulator.take(source, row)
        self.taken = array("d")
        demand = self.problem.demand
        self.last = len(demand.times) if isinstance(demand, Replayed) else 0
        return self.taken

    def observe(self) -> Observations:
        return self.simulator.observe()

    def status(self) -> dict[str, NDArray[Any]]:
        return self.simulator.status()

    def reset(self, chosen: Flags, empty: bool) -> None:
        if self.taken is not None and self.problem.demand.period is not None:
            raise InputError(
                "This env starts again when it terminates, at another time of the cycle, so it has "
                "no long-run average there; let it truncate, or carry on."
            )
        recording.join()
        self.simulator.reset(chosen, empty)
        self.posted[chosen] = np.inf

    def step(self, actions: Any, active: Flags | None) -> tuple[Floats, dict[str, NDArray[Any]]]:
        """Each env's reward, and what became of its customer."""
        admission = self.actions.decode(actions, self.simulator.customer_class)
        (rewards, prices), (admitted, blocked) = self.simulator.step(admission, active)
        self.count(active)
        if self.render_mode is not None:
            self.posted = prices.copy()
        return rewards, {"admitted": admitted, "blocked": blocked, "price": prices}

    def count(self, active: Flags | None) -> None:
        """An env that is not active is only being reset, which is no step."""
        if recording.active:
            recording.count(self.kind, self.size if active is None else int(active.sum()))

    def reset_info(self) -> dict[str, NDArray[Any]]:
        return {
            **self.simulator.status(),
            "admitted": np.zeros(self.size, dtype=bool),
            "blocked": np.zeros(self.size, dtype=bool),
            "price": np.full(self.size, np.inf),
        }

    def render(self, env: int) -> Any:
        if self.render_mode is None:
            return None
        draw = rendering.as_text if self.render_mode == "ansi" else rendering.as_image
        return draw(self.simulator, env, float(self.posted[env]))


def lone_env_keeps_ages(problem: AnyProblem) -> bool:
    """At an ordinary size that costs nothing, and its returns can then be drawn again."""
    return bool(problem.network.demand.slots.sum() <= 2000)


def info_of(infos: Mapping[str, NDArray[Any]], env: int) -> dict[str, Any]:
    """One env's entries of a batch's info, as Python values."""
    return {
        key: row[env].item() if row.ndim == 1 else row[env].copy() for key, row in infos.items()
    }
