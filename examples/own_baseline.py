"""Write an analytic baseline from public names alone.

It is SDOPT with one change: a unit that is about to come back counts as partly free.
"""

import numpy as np
from scipy import integrate

import baselines
import reusable_env as ru

problem = ru.scenario("smooth")
curve, duration, capacity = problem.reward_curve, problem.duration, problem.capacity
sdopt = baselines.sdopt(problem)

# Look ahead for as long as it takes about three units to come back.
in_service = min(capacity, problem.offered_load)
horizons = ru.forecast_horizons(problem)
chosen = np.abs(np.log(horizons / (3 * duration.mean / in_service))).argmin()
# SDOPT already counts on the usual returns. A busy unit's remaining time has the density
# survival / mean, which gives its usual part in the forecast.
times = np.linspace(0, 20 * horizons[chosen], 4001)
weights = np.exp(-times / horizons[chosen]) * duration.survival(times) / duration.mean
usual = integrate.trapezoid(weights, times)


def rule(observations: np.ndarray) -> np.ndarray:
    stock = observations[:, 0] * capacity
    extra = observations[:, 1 + chosen] * capacity - usual * (capacity - stock)
    cost = np.interp(stock + extra, np.arange(1, capacity + 1), sdopt.unit_values)
    return 2 * curve.best_admission(cost) - 1


print(f"In the fluid bound a sale costs {curve.slope(problem.fluid_admission):.2f}.")
print("SDOPT:", ru.evaluate(sdopt, problem))
print("mine: ", ru.evaluate(ru.as_policy(rule, observation="forecast", batched=True), problem))
