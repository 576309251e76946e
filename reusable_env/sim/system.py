"""A `LossSystem` behind the methods of the compiled simulator, so that envs and scores run both."""

from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reusable_env._util import checks
from reusable_env._util.checks import Floats, InputError
from reusable_env._util.memory import check_memory
from reusable_env.model.curves.menu import Menus
from reusable_env.model.curves.reward_curve import RewardCurve
from reusable_env.model.problem import AnyProblem
from reusable_env.model.systems.base import MOST_WARM_UP, Changed, Posted
from reusable_env.model.systems.hook_guards import ClockAccessError, call_with_hidden_clock
from reusable_env.model.systems.loss_system import Envs
from reusable_env.model.systems.posting import PriceTable
from reusable_env.model.systems.variants import where
from reusable_env.sim.actions import indices_at
from reusable_env.sim.observations.layout import Layout, Observations
from reusable_env.sim.pricing import REALIZED, REWARDS
from reusable_env.sim.simulator import Flags, Simulator
from reusable_env.sim.streams import env_streams


def simulator_for(problem: AnyProblem, *given: Any, **options: Any) -> Simulator:
    kind = SystemSimulator if isinstance(problem.demand, Changed) else Simulator
    return kind(problem, *given, **options)


def lottery(curve: RewardCurve, x: Floats) -> tuple[Floats, Floats, Floats]:
    """The two shares of buyers between which x is a lottery, if it is, and the higher's chance."""
    shape = curve.envelope
    k = shape.pieces(x)
    low, high, bridged = shape.knots[k], shape.knots[k + 1], shape.bridged[k]
    return np.where(bridged, low, x), np.where(bridged, high, x), (x - low) / (high - low)


class SystemSimulator(Simulator):
    """A reset with a new stream draws a start, and any other reset carries on."""

    stand_in, shows_class, can_redraw = None, False, False
    _forbids_clock = False

    def __init__(
        self,
        problem: Any,
        size: int,
        observation: str = "stock",
        reward: str = "expected",
        keep_ages: bool = False,
        arrivals: None = None,
        menus: Menus | None = None,
        in_env: bool = False,
        hooked: bool = True,
    ) -> None:
        """Unless it is `hooked`, it gives the usual observation, whatever `observe` would."""
        if checks.choice("reward", reward, REWARDS) == "shaped":
            raise InputError('The shaped reward rests on the plain model; use reward="expected".')
        check_memory(size, 100 * problem.capacity + 1000)
        self.problem, self.size, self.reward = problem, size, REWARDS.index(reward)
        self.layout, self.everyone = Layout.of(problem, observation), np.ones(size, bool)
        self._system, self._menu, self._hooked = problem, menus and menus[0], hooked
        self.demand, self._table = problem.demand, PriceTable.of(problem.reward_curve)
        self._keep(self.demand.reset(np.zeros(size, np.uint64)))

    def _keep(self, envs: Envs) -> None:
        if not envs.left.flags.f_contiguous:  # as `LossSystem` lays them out, for speed
            state = envs.state._replace(elapsed=np.asfortranarray(envs.state.elapsed))
            envs = envs._replace(state=state, left=np.asfortranarray(envs.left))
        self.envs, self._streams = envs, envs.key.copy()

    @property
    def state(self) -> Any:  # type: ignore[override]
        shown = self.envs.state
        counts = np.column_stack([shown.busy, 0 * shown.stock, shown.stock])
        return SimpleNamespace(stream=self._streams, clock=shown.time, counts=counts)

    def reset(self, chosen: Flags | None = None, empty: bool = False) -> None:
        chosen = self.everyone if chosen is None else chosen
        chosen = chosen & (empty | (self._streams != self.envs.key))
        if chosen.any():
            seeded = self._streams
            fresh = self._system.demand.reset(seeded.copy())
            self._keep(where(np, chosen, fresh if empty else self._warm(fresh), self.envs))
            self._streams[~chosen] = seeded[~chosen]

    def start(self, seed: int, purpose: str) -> None:
        self.require_cycle_length()
        super().start(seed, purpose)
        self.observe()  # raises now if `observe` reads the clock, since real envs would not

    def require_cycle_length(self) -> None:
        """From now on, raise if a hook reads `state.time` and the class has no `cycle_length`."""
        self.demand.require_cycle_length()
        self._forbids_clock = self.demand.cycle_length is None

    def _warm(self, envs: Envs) -> Envs:
        """The fluid policy's steady state without the hooks, and then a warm-up with them.

        Hooks that read the clock get no warm-up, since it would leave timestamps after time 0.
        """
        system, demand = self._system, self._system.demand
        c, x, stays = system.capacity, demand.fluid_admission, system.problem.duration
        key, uniform = demand.uniform(envs.key, 2 * c + 1)
        busy = np.searchsorted(demand.busy_at_reset[:-1], uniform[:, 0])
        lengths = stays.mean * stays.squares_under_way.quantile(uniform[:, c + 1 :]) ** 0.5
        envs = demand.holding(envs._replace(key=key), busy, lengths, uniform[:, 1 : c + 1])
        fluid = np.full(self.size, x)
        initial_envs = envs
        step_count = min(demand.warm_up(), int(MOST_WARM_UP / demand.customers_in_a_step) + 1)
        try:
            for _ in range(step_count):
                envs, _ = call_with_hidden_clock(demand.step, envs, self._posted(fluid, envs))
        except ClockAccessError:
            if self._forbids_clock:
                raise
            return initial_envs
        return envs._replace(state=envs.state._replace(time=np.zeros(self.size)))

    def _posted(self, x: Floats, envs: Envs) -> Posted:
        table, piece = self._table, self._system.reward_curve.envelope.pieces(x)
        if table.bridged.any():
            x, piece = table.drawn(x, envs.luck[:, 2], piece, np)
        return table.posted(x, piece, np)

    def take(self, source: Any, row: Any) -> None:
        """It may take several rows."""
        self._keep(_rows(source.envs, np.atleast_1d(row)))

    def reseed(self, random: np.random.Generator) -> None:
        """The stays under way are kept, since nothing is known of their law."""
        streams = env_streams(random.integers(2**63, size=self.size).tolist())
        self._keep(self.envs._replace(key=streams))

    def step(self, admission: Floats, active: Flags | None = None) -> tuple[Floats, Flags]:
        x, before = self._each(admission, float), self.envs._replace(key=self._streams)
        if not (x.min() >= 0 and x.max() <= 1):
            checks.probabilities("admission", x)
        if self._menu:
            menu: Any = self._menu
            chosen = indices_at(x, len(menu.shares))
            posted = Posted(menu.prices[chosen], menu.shares[chosen], menu.margins[chosen])
        else:
            posted = self._posted(x, before)
        if self.reward == REALIZED:
            compute_payment = partial(
                self._table.compute_payment,
                has_menu=bool(self._menu),
                find_piece=self._system.reward_curve.envelope.pieces,
                xp=np,
            )
            posted = posted._replace(compute_payment=compute_payment)
        after, outcome = self.demand.step(before, posted)
        reward = outcome.realized if self.reward == REALIZED else outcome.expected
        offered = before.state.stock > (-1 if self.demand.review_period else 0)
        price = np.where(
            offered if self._menu else offered & (posted.share > 0), posted.price, np.inf
        )
        sold = outcome.sold > 0
        if active is not None:
            after, reward, sold = where(np, active, after, before), reward * active, sold & active
            price = np.where(active, price, np.inf)
        self.last_sale_counts = outcome.sold
        self._keep(after)
        return np.array([reward, price]), np.array([sold, ~self.everyone])

    def step_one(self, admission: float) -> tuple[Observations, tuple[Any, ...]]:
        (reward, price), (sold, blocked) = self.step(np.array([admission], float))
        parts = reward, price, sold, blocked, self.envs.state.stock, self.envs.state.time
        return self.observe()[0], tuple(part.item() for part in parts)

    def observe(self) -> Observations:
        demand, state = self.demand, self.envs.state
        rows = demand.usual(state, self.layout.observation)
        if (
            self._hooked
            and (rows := demand.hook("observe", state, rows)).shape[1] != self.layout.width
        ):
            raise InputError(f"{type(self._system).__name__}.observe must keep to one width.")
        return np.array(rows, np.float32)

    @property
    def customer_class(self) -> NDArray[np.int64]:
        return np.zeros(self.size, np.int64)

    def status(self) -> dict[str, NDArray[Any]]:
        return {"stock": self.envs.state.stock.copy(), "time": self.envs.state.time.copy()}

    def ages(self, env: int) -> tuple[Floats, NDArray[np.int64]]:
        ages = np.sort(self.envs.state.elapsed[env][self.envs.left[env] > 0])[::-1]
        return ages, np.zeros(len(ages), np.int64)


def _rows(whole: Any, chosen: Any) -> Any:
    if isinstance(whole, tuple):
        return type(whole)(*(_rows(part, chosen) for part in whole))
    return whole[chosen]
