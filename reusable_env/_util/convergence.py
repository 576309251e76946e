"""The error that an iterative solver raises instead of returning its last iterate."""

from reusable_env._util.checks import InputError


class ConvergenceError(InputError):
    """An iterative solver stopped above its tolerance, or a simulation exceeded its budget."""


def create_convergence_error(solver: str, detail: str) -> ConvergenceError:
    """`solver` names the algorithm, and `detail` gives its residual or its iteration limit."""
    return ConvergenceError(f"{solver} did not converge on this problem: {detail}.")


def check_residual(solver: str, residual: float, tolerance: float) -> None:
    """Raise `ConvergenceError` if `residual` is above `tolerance`, or is NaN."""
    if not residual <= tolerance:
        detail = f"its residual is {residual:.3g}, and the tolerance is {tolerance:.3g}"
        raise create_convergence_error(solver, detail)
