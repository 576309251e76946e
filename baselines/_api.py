"""The public functions, one for each baseline. `kinds` says how each is built."""

from typing import Any

from numpy.typing import ArrayLike

from baselines.catalogue import build, check_applies
from baselines.differential.base import ActionSet, Values, with_actions
from baselines.elapsed.optimum import NoOptimum
from baselines.kinds import KINDS
from baselines.network import dedicated as _dedicated
from baselines.network import pooled as _pooled
from baselines.steady.sdopt import OptimalStockPolicy
from baselines.steady.two_price import TwoPricePolicy
from baselines.unknown_demand import bid_price as _bid_price
from baselines.unknown_demand import sealed
from reusable_env._util import checks
from reusable_env._util.checks import InputError
from reusable_env.model.curves.menu import Menu
from reusable_env.model.problem import Network, is_plain
from reusable_env.model.scenarios.names import ProblemLike, as_problem
from reusable_env.model.scenarios.sealed import name_in
from reusable_env.policies.base import NetworkPolicy, Policy
from reusable_env.policies.bound import BoundPolicy
from reusable_env.sim.actions import PRICES_OR_LEVELS


def fluid(problem: ProblemLike) -> Policy:
    """The fluid policy: admit at x*, the solution of the fluid program, whenever there is room.

    Args:
        problem: A problem, the name of a scenario, or the path of a problem file.

    Returns:
        On a plain problem a `StockPolicy`. Otherwise it has an x* for each class or time.

    Raises:
        InputError: If it does not apply to this kind of problem. The message names those that do.
    """
    return build("fluid", problem)


def static(problem: ProblemLike, *, prices: ArrayLike | None = None) -> Policy:
    """The best single price, or on a network a locally best one for each class.

    On a schedule or a replay it is optimised for that demand, as `sdopt` is.

    Args:
        problem: A problem, the name of a scenario, or the path of a problem file.
        prices: A menu to choose from. The policy then gives indices into it, and keeps it as
            `prices`.

    Returns:
        On one class with no menu, a `StockPolicy`.

    Raises:
        InputError: If it does not apply to this kind of problem. The message names those that do.
    """
    return build("static", problem, prices=prices)


def two_price(problem: ProblemLike, *, prices: ArrayLike | None = None) -> TwoPricePolicy:
    """The best two prices, and the best stock level at which to switch between them.

    On a schedule or a replay it is optimised for that demand, as `sdopt` is.

    Args:
        problem: A problem, the name of a scenario, or the path of a problem file.
        prices: A menu to choose from. The policy then gives indices into it, and keeps it as
            `prices`.

    Returns:
        A stock policy with the admission probabilities `low` and `high`, and the `threshold`.

    Raises:
        InputError: If it does not apply to this kind of problem. The message names those that do.
    """
    return build("two_price", problem, prices=prices)


def two_price_theory(problem: ProblemLike) -> TwoPricePolicy:
    """The policy in the proof of the paper's upper bound: x* -/+ delta, switching at tau.

    delta is c^(-1/3) on a smooth curve, and the distance to the nearest corner on a straight one.
    tau = ceil(log c / log(1 + delta / x*)). At a kink it is the fluid policy. It is made for large
    c, and can fall far under `fluid`.

    Args:
        problem: A problem, the name of a scenario, or the path of a problem file.

    Returns:
        A stock policy with `low`, `high` and `threshold`.

    Raises:
        InputError: If it does not apply to this kind of problem. The message names those that do.
    """
    return build("two_price_theory", problem)


def sdopt(
    problem: ProblemLike, levels: ArrayLike | None = None, *, prices: ArrayLike | None = None
) -> OptimalStockPolicy:
    """SDOPT: the best policy that is a function of the current stock alone.

    Under steady demand it is found by policy iteration. On a schedule or a replay it is the best
    local optimum from several starting points: of the Markov chain where scores are exact, and
    otherwise of a simulation on random streams that no score uses.

    Args:
        problem: A problem, the name of a scenario, or the path of a problem file.
        levels: Admission probabilities to choose from, in place of all of [0, 1].
        prices: A menu to choose from. The policy then gives indices into it, and keeps it as
            `prices`.

    Returns:
        A stock policy. Its `optimality_gap` bounds its distance from the optimum, and entry j - 1
        of its `unit_values` is the opportunity cost of a sale with j units free. On a
        schedule or a replay the gap is the distance to FLU, and a simulated search gives the costs
        that its prices imply.

    Raises:
        InputError: On a network or unknown demand, or if given both `levels` and `prices`.

    Example:
        >>> sdopt("linear").admission[[1, 20]].tolist()
        [0.2, 0.6]
    """
    return _on_actions("sdopt", problem, levels, prices)


def optimal(
    problem: ProblemLike, levels: ArrayLike | None = None, *, prices: ArrayLike | None = None
) -> Policy:
    """The best of all policies, whatever they remember or see of elapsed times.

    Args:
        problem: A plain problem with a few units and any durations; or, with exponential ones, any
            plain problem, a schedule or a small network.
        levels: On a plain problem, admission probabilities to choose from.
        prices: A menu to choose from. The policy then gives indices into it, and keeps it as
            `prices`.

    Returns:
        With exponential durations, `markov`. Otherwise a policy that reads the "elapsed"
        observation, and that takes up to half a minute to find.

    Raises:
        InputError: If the optimum cannot be computed. `lookahead` and `ceiling` then bracket it.
    """
    if levels is not None and not is_plain(problem := as_problem(problem)):
        raise InputError("optimal takes levels only on a plain problem; give prices.")
    return _on_actions("optimal", problem, levels, prices)


def _on_actions(name: str, problem: ProblemLike, levels: Any, prices: Any) -> Any:
    if levels is None:
        return build(name, problem, prices=prices)
    if prices is not None:
        raise InputError(PRICES_OR_LEVELS)
    task = as_problem(problem)
    curve = task.network.classes[0].reward_curve
    return build(name, task, Menu.of_levels(curve, checks.probabilities("levels", levels)))


def lookahead(problem: ProblemLike, seed: int = 0, *, observation: str = "forecast") -> Policy:
    """Price on what a unit is worth, as fitted by simulation with the problem's real durations.

    It is fitted on customers that no score uses. If a trial on fresh ones shows no gain, or the
    problem is too large, it says so and gives a simpler policy.

    Args:
        problem: A plain problem, a schedule or a replay.
        seed: For the customers of the fit and the trial.
        observation: "forecast" also reads the forecast of returns. "stock" gives a table by clock
            and stock: SDOPT on a plain problem, and `markov` if durations are exponential.

    Returns:
        A memoryless policy. A table has `admission[cell of the cycle, stock]`.

    Raises:
        InputError: On a network of several classes, or on unknown demand.
    """
    by_stock = checks.choice("observation", observation, ("forecast", "stock")) == "stock"
    name = "lookahead-stock" if by_stock else "lookahead"
    return build(name, problem, checks.whole("seed", seed, 0))


def markov(problem: ProblemLike, *, prices: ArrayLike | None = None) -> Policy:
    """The policy that would be optimal if durations were exponential.

    Args:
        problem: A problem, the name of a scenario, or the path of a problem file.
        prices: A menu to choose from. The policy then gives indices into it, and keeps it as
            `prices`.

    Returns:
        SDOPT on a plain problem, a table by clock and stock where demand varies, and on a network a
        policy that reads the counts from the "elapsed" observation.

    Raises:
        InputError: On unknown demand, or if the table or the network is too large.
    """
    return build("markov", problem, prices=prices)


def adaptive(problem: ProblemLike, seed: int = 0) -> Policy:
    """`markov` at a level of demand that follows recent arrivals.

    The level runs from 1/8 to 16 times the schedule. A replay's own customers choose how far back
    it looks, and whether the rate of returns follows the clock.

    Args:
        problem: A problem with a schedule, or a replay.
        seed: For the trial that makes those choices.

    Returns:
        A policy that reads the stock, the clock and one pace of arrivals.

    Raises:
        InputError: If it does not apply to this kind of problem. The message names those that do.
    """
    return build("adaptive", problem, seed)


def dedicated(problem: ProblemLike, within: str = "sdopt") -> _dedicated.DedicatedPolicy:
    """The paper's policy for a network: each class gets units of its own.

    Args:
        problem: A network, or a plain problem.
        within: "sdopt" or "two_price", which prices each class's units.

    Returns:
        A policy whose `slots` are the floors of the fluid loads. A class with none is closed.

    Raises:
        InputError: If it does not apply to this kind of problem. The message names those that do.
    """
    return _dedicated.dedicated(_network(problem, "dedicated"), within)


def pooled(problem: ProblemLike) -> NetworkPolicy:
    """Share the units of a network, and price them by how many are left.

    Args:
        problem: A network, or a plain problem.

    Returns:
        A policy that reads the stocks and the customer's class.

    Raises:
        InputError: If it does not apply to this kind of problem. The message names those that do.
    """
    return _pooled.pooled(_network(problem, "pooled"))


def explore_first(problem: ProblemLike) -> Policy:
    """Offer every price alike for a while, then post SDOPT for the estimate to the end.

    Args:
        problem: An `UnknownDemand`, its name or its file.

    Returns:
        A policy that keeps a state, so pass back what its `predict` returns.

    Raises:
        InputError: If it does not apply to this kind of problem. The message names those that do.
    """
    return build("explore_first", problem)


def thompson(problem: ProblemLike, seed: int = 0, steps: int = 10**6) -> Policy:
    """Thompson sampling: post SDOPT for a demand curve that is drawn from the posterior.

    Args:
        problem: An `UnknownDemand`, its name or its file; or the env id of a sealed task of the
            Steady or Elapsed family.
        seed: For its draws.
        steps: On a sealed task, how many steps it learns for.

    Returns:
        On unknown demand, a policy that learns within each episode, and keeps a state. On a sealed
        task, the best policy on stock alone for what it has seen.

    Raises:
        InputError: If it does not apply to this kind of problem. The message names those that do.
    """
    if name_in(problem):
        return sealed.thompson(
            str(problem), checks.whole("seed", seed, 0), checks.whole("steps", steps)
        )
    return build("thompson", problem, seed)


def bid_price(env_id: str, seed: int = 0, steps: int = 10**6) -> Policy:
    """Learn a sealed task as a practitioner would, with a demand curve and a bid price.

    It estimates the share of each class who pay each price, and charges each sale a bid that rises
    as the stock falls. It reads neither the clock nor elapsed times.

    Args:
        env_id: A sealed task of any family.
        seed: For its envs and its draws.
        steps: How many steps it learns for.

    Returns:
        A memoryless policy for that env.

    Raises:
        InputError: If the id is not that of a sealed task.
    """
    if not name_in(env_id):
        raise InputError(f"bid_price takes the env id of a sealed task, not {checks.show(env_id)}.")
    return _bid_price.bid_price(env_id, checks.whole("seed", seed, 0), checks.whole("steps", steps))


def clairvoyant(problem: ProblemLike) -> Policy:
    """SDOPT on the allowed prices for the hidden problem: a reference that is told the demand.

    Args:
        problem: An `UnknownDemand`, its name or its file.

    Returns:
        A policy that only `evaluate` can run.

    Raises:
        InputError: If it does not apply to this kind of problem. The message names those that do.
    """
    return build("clairvoyant", problem)


def values(
    problem: ProblemLike,
    policy: Policy | None = None,
    *,
    prices: ArrayLike | None = None,
    levels: ArrayLike | None = None,
    observation: str | None = None,
    discount: float | None = None,
) -> Values:
    """The differential or discounted values of the optimum, or of a memoryless policy.

    Args:
        problem: A plain problem; or a schedule or a small network, with exponential durations.
        policy: A fixed function of the stock, and of the clock or the counts; or a mixed
            policy whose chances are one. None is the optimum.
        prices: The menu whose prices are the actions. A policy that gives indices, and has no menu
            of its own, is read on this one.
        levels: The admission probabilities that are the actions. With neither, the actions are the
            policy's own, or else the env's default levels.
        observation: "elapsed" for the best of all policies on a plain problem, as in `optimal`.
            By default it is the stock, or on a network the counts.
        discount: For each step, in (0, 1). State values are then V itself, and the optimum is the
            discounted one. It needs exponential durations. None is the average reward.

    Returns:
        The values, and the options of the env whose observations they read.

    Raises:
        InputError: If the problem or the policy is of another kind, if the problem is too large,
            or if the policy so seldom leaves some states that its values do not converge.
    """
    task = as_problem(problem)
    if (solve := KINDS.of(task).values) is None:
        raise InputError(f"There are no exact values for {task.demand.words}.")
    if discount is not None and not 0 < checks.number("discount", discount) < 1:
        raise InputError(f"discount must lie in (0, 1), or be None for none, not {discount}.")
    factor = float(discount or 1)
    usual = "counts" if len(task.network.classes) > 1 else "stock"
    if checks.choice("observation", observation or usual, (usual, "elapsed")) == "elapsed":
        if (best := KINDS.of(task).elapsed_values) is None:
            raise NoOptimum("it takes a plain problem")
        if policy is not None:
            raise InputError(
                'observation="elapsed" gives only the optimum\'s values; give no policy.'
            )
        return best(task, ActionSet(task, None, prices, levels), factor)
    bound = None if policy is None else BoundPolicy(with_actions(policy, prices, levels), task)
    return solve(task, ActionSet(task, bound, prices, levels), bound, discount=factor)


def _network(given: ProblemLike, name: str) -> Network:
    """A plain problem is a network too, though commands have better baselines for it."""
    problem = as_problem(given)
    if not is_plain(problem):
        check_applies(name, problem)
    return problem.network
