"""A policy's score, compared with those of the baselines."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import reusable_env as ru
from baselines.kinds import KINDS
from baselines.solved import once
from reusable_bench._pricing.by_stock import PriceLine
from reusable_bench._pricing.operator import CurrentPrice
from reusable_bench._runs import policy_names
from reusable_bench._runs.kinds import RUN_KINDS, Parts
from reusable_bench._runs.records import OBSERVE_SUFFIX, RelativeGain, Result
from reusable_env.model.problem import AnyProblem
from reusable_env.policies.base import AdmissionPolicy
from reusable_env.policies.menu import MenuPolicy
from reusable_env.sim.observations.layout import Layout


class BaselineScores:
    """The scores of the baselines at 0% and at 100% of the gap, on one seed's customers."""

    def __init__(self, known: AnyProblem, problem: AnyProblem, customers: int, seed: int) -> None:
        """They are built on what is `known`, and scored on `problem`."""
        self._problem = problem
        self._plan: dict[str, Any] = {"customers": customers, "seed": seed}
        self._policy = policy_names.build(KINDS.of(problem).reference, known, 0, None)
        self.reference = self.evaluate(self._policy)
        self.fluid = self.evaluate(policy_names.build(KINDS.of(problem).floor, known, 0, None))

    def prepare(self, for_plots: bool) -> None:
        """Find now what a run would find when it needed it."""
        _ = self.rival, for_plots and self.prices

    def evaluate(self, policy: ru.Policy, **more: Any) -> ru.Score:
        if isinstance(policy, CurrentPrice):
            return policy.score(self._problem, **self._plan, **more)
        return ru.evaluate(policy, self._problem, **self._plan, **more)

    @cached_property
    def rival(self) -> tuple[str, ru.Score] | None:
        """The name and score of a second policy to compare with, if there is one."""
        name = RUN_KINDS.of(self._problem).rival
        if not policy_names.applies(name, self._problem):
            return None
        return name, self.evaluate(policy_names.build(name, self._problem, 0, None))

    @cached_property
    def simulated_reference(self) -> ru.Score:
        return self.evaluate(self._policy, method="simulate")

    @cached_property
    def prices(self) -> list[PriceLine]:
        return RUN_KINDS.of(self._problem).price_lines(self._policy, self._problem)[0]


baseline_scores: Callable[..., BaselineScores] = once(BaselineScores, most=32)


def score_against_baselines(
    policy: ru.Policy, parts: Parts, customers: int, seed: int, name: str
) -> Result:
    """A policy's score, its share of the gap, and its lead over the reference baseline."""
    early, problem = parts
    base = baseline_scores(early, problem, customers, seed)
    score, reference, fluid = base.evaluate(policy), base.reference, base.fluid
    bound = score.fluid_bound
    day_count = len(score.origin.days) if score.origin else 0
    can_reduce_variance = score.settled and reference.exact and not score.exact
    if can_reduce_variance and base.simulated_reference.settled:
        # A control variate: the reference is simulated on common random numbers, and
        # score = its exact reward + the paired difference.
        lead = score.minus(base.simulated_reference)
        best, (low, high) = reference.average_reward, lead.interval
        score = ru.Score(
            best + lead.average_reward, (best + low, best + high), False, bound, lead.settled
        )
    else:
        lead = score.minus(reference)
    gap, gained = reference.minus(fluid), score.average_reward - fluid.average_reward
    has_gap = KINDS.of(problem).has_gap and gap.settled and gap.interval[0] > 1e-6 * bound
    by_days = RUN_KINDS.of(problem).holds_out_days
    before = baseline_scores(early, early, customers, seed) if by_days else None
    rise = None
    if base.rival and base.rival[1].settled:
        other, now = base.rival
        change = score.minus(now)
        low, high = (end / now.average_reward for end in change.interval)
        rise = RelativeGain(other, change.average_reward / now.average_reward, (low, high))
    lead_interval = lead.interval[0] / bound, lead.interval[1] / bound
    result = Result(
        rise=rise,
        floor=KINDS.of(problem).floor,
        problem=problem.name,
        policy=name,
        observation=_get_observation_label(policy, problem),
        average_reward=score.average_reward,
        interval=score.interval,
        exact=score.exact,
        fluid_bound=bound,
        ratio=score.ratio,
        fluid_ratio=_get_settled_ratio(fluid),
        reference=KINDS.of(problem).reference,
        reference_ratio=_get_settled_ratio(reference),
        gap_closed=gained / gap.average_reward if has_gap else None,
        lead=lead.average_reward / bound if lead.settled else None,
        settled=score.settled,
        lead_interval=lead_interval if lead.settled else None,
        days=day_count or None,
        early_ratio=_get_settled_ratio(before.evaluate(policy)) if before else None,
        early_reference_ratio=_get_settled_ratio(before.reference) if before else None,
    )
    return result if result.settled else result.clear_score()


def _get_settled_ratio(score: ru.Score) -> float | None:
    return score.ratio if score.settled else None


def _get_observation_label(policy: ru.Policy, problem: AnyProblem) -> str:
    """The library's own tables are given the default observation, whatever `observe` returns."""
    is_table = isinstance(policy, AdmissionPolicy | MenuPolicy)
    if not is_table and Layout.of(problem, policy.observation).hooked:
        return policy.observation + OBSERVE_SUFFIX
    return policy.observation
