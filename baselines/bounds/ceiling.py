"""A score that no policy can beat."""

from dataclasses import dataclass

from baselines.kinds import KINDS
from reusable_env._util import checks
from reusable_env.model.scenarios.names import ProblemLike, as_problem
from reusable_env.model.systems.base import Changed
from reusable_env.scoring.evaluation import identity
from reusable_env.scoring.score import Origin, Score

OPTIMUM, FLU = "the exact optimum", "FLU"
NUMERICAL = "the numerical optimum plus its error, not a proof"


@dataclass(frozen=True)
class Ceiling(Score):
    """`method` says which bound it is. The optimum is at most `optimality_gap` below it.

    `exact` is False for a bound that is simulated, and for one that has a numerical error.
    """

    method: str = FLU
    optimality_gap: float | None = None

    def __str__(self) -> str:
        if self.method == FLU:
            return f"FLU, {self.average_reward:.6g}: no lower ceiling is known for this problem"
        if self.exact or self.optimality_gap is None:
            return f"{super().__str__()}: {self.method}"
        gap = self.optimality_gap / self.fluid_bound
        return (
            f"{self.average_reward:.6g} per unit of time, {self.ratio:.4f} of FLU "
            f"(optimality gap {gap:.1e}): {self.method}"
        )


def ceiling(problem: ProblemLike, seed: int = 0, *, effort: int = 1) -> Ceiling:
    """A score that no policy beats, whatever it remembers or sees of elapsed times.

    It is the exact optimum where that can be had, else the numerical one with elapsed times plus
    its error, else a bound that is simulated, else FLU.

    Args:
        problem: A problem or its name.
        seed: For the customers of a simulated bound.
        effort: Simulate so many times the customers, up to 20, to narrow the interval.

    Returns:
        A `Score`, whose `method` says which bound it is.
    """
    task, seed = as_problem(problem), checks.whole("seed", seed, 0)
    effort = checks.whole("effort", effort, most=20)
    if isinstance(task.demand, Changed) and not task.demand.variant:
        raise checks.InputError(
            "A subclass of LossSystem has no ceiling: its hooks may do anything."
        )
    kind, bound, origin = KINDS.of(task), task.fluid_bound, Origin(identity(task))
    if ends := (proved := kind.optimum(task)) or kind.numerical(task):
        best = min(ends[1], bound)
        method = OPTIMUM if ends[1] - ends[0] < 1e-6 * bound else "a bound from value iteration"
        method = method if proved else NUMERICAL
        gap = max(best - ends[0], 0)
        return Ceiling(best, (best, best), method == OPTIMUM, bound, True, origin, method, gap)
    if found := kind.hindsight(task, seed, effort):
        best, half, settled, method = found
        if best < bound:
            return Ceiling(best, (best - half, best + half), False, bound, settled, origin, method)
    return Ceiling(bound, (bound, bound), True, bound, True, origin)
