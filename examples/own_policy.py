"""Score a rule of your own, and see whether it beats SDOPT by more than noise."""

import numpy as np

import baselines
import reusable_env as ru

problem = ru.scenario("smooth")


def rule(observations: np.ndarray) -> np.ndarray:
    """Admit more when more units are free, or will be soon."""
    stock = observations[:, 0] * problem.capacity
    shares = observations[:, 1:]
    elapsed = shares / (1 - shares)  # in mean durations; 0 for a free unit
    coming = (elapsed**8).sum(axis=1)
    admission = np.minimum(0.26 * (stock + coming) ** 0.42, 0.8)
    return 2 * admission - 1


score = ru.evaluate(ru.as_policy(rule, observation="elapsed", batched=True), problem)
lead = score.minus(ru.evaluate(baselines.sdopt(problem), problem, method="simulate"))
low, high = np.divide(score.interval, problem.fluid_bound)
print(f"my rule: {score.ratio:.4f} of FLU (95% interval {low:.4f} to {high:.4f})")
print("reward over SDOPT, on the same customers: {:+.3f} to {:+.3f}".format(*lead.interval))
