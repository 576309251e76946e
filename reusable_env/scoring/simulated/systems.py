"""The warm-up of a `LossSystem`, for simulations that compare policies and are not extended."""

import math

import numpy as np

from reusable_env._util.convergence import ConvergenceError
from reusable_env.model.problem import fingerprint
from reusable_env.model.systems.base import SystemProblem
from reusable_env.policies.bound import BoundPolicy
from reusable_env.policies.tables import StockPolicy
from reusable_env.scoring.simulated.long_run import LongRun
from reusable_env.scoring.simulated.replications import Plan
from reusable_env.scoring.simulated.warm_up import start_as_env

_PILOT_CUSTOMERS = 400_000
# A reset is warmed up under the fluid policy, so only other prices show a transient.
_PILOT_ADMISSION_FACTORS = 0.7, 1.4
_MAX_CACHED_SYSTEMS = 16
_transients: dict[tuple[object, ...], int | str] = {}  # a number of steps, or why there is none


def measure_transient(system: SystemProblem) -> int:
    """Return the number of steps in which `system` adapts to a change of price.

    Pilot simulations of two constant prices are extended until they converge, as a score is.

    Raises:
        ConvergenceError: If one of them does not.
    """
    key = type(system), fingerprint(system, digits=17)
    if key not in _transients:
        if len(_transients) >= _MAX_CACHED_SYSTEMS:
            del _transients[next(iter(_transients))]
        _transients[key] = _run_pilots(system)
    transient = _transients[key]
    if isinstance(transient, str):
        raise ConvergenceError(
            f"Simulations of {system} do not converge, so policies cannot be compared on it: "
            f"{transient}."
        )
    return transient


def warm_up(system: SystemProblem) -> int:
    """Return the number of steps to discard: the usual warm-up, or more if `system` needs it."""
    usual_warm_up = system.demand.warm_up()
    transient = measure_transient(system)
    return usual_warm_up if transient <= usual_warm_up else 2 * transient


def _run_pilots(system: SystemProblem) -> int | str:
    demand = system.demand
    minimum = demand.warm_up() / 4
    transient = minimum
    for factor in _PILOT_ADMISSION_FACTORS:
        admission = min(factor * demand.fluid_admission, 1.0)
        policy = StockPolicy(np.r_[0, np.full(system.capacity, admission)])
        plan = Plan(_PILOT_CUSTOMERS, seed=0, purpose="tuning", budget=_PILOT_CUSTOMERS)
        attempt = LongRun(BoundPolicy(policy, system), plan, start_as_env).run(extend=True)
        if attempt.failure:
            return attempt.failure
        start, length, ramp = attempt.diagnostic.measured
        unit = (start + length + ramp) / attempt.size.step_count  # of positions, per step
        transient = max(transient, attempt.diagnostic.measure_transient(minimum * unit) / unit)
    return math.ceil(transient - 1e-6)
