"""A learned shaping potential for a `LossSystem` whose hooks change the service times.

The stock is not a Markov state there. It shows neither that a price has lengthened a service time,
nor that many units will return together, so a critic that reads only the stock gives a biased
policy gradient. The potential reads the residual service times, which the networks never see.
"""

from typing import Any, NamedTuple

import numpy as np

from reusable_env._util.checks import Floats
from reusable_env.model.systems.loss_system import Envs

_WINDOW_COUNT = 8
_LAST_WINDOW_QUANTILE = 0.98  # of the residual service times
_MEMORY_STEPS = 200  # each step has a sample from every env
_SOLVE_INTERVAL = 16  # steps
_RIDGE = 1e-6


class _Features(NamedTuple):
    """Each field has shape (feature_count, num_envs)."""

    linear: Floats
    quadratic: Floats  # `linear`, and the products of the occupancies


class RunningLeastSquares:
    """Solves Cov(instruments, regressors) @ weights = Cov(instruments, targets).

    The covariances are between envs, and are averaged over about the last `_MEMORY_STEPS` steps.
    """

    def __init__(self, feature_count: int) -> None:
        self.weights = np.zeros(feature_count)
        self._moments = np.zeros((feature_count, feature_count + 1))
        self._step_count = 0

    def update(self, instruments: Floats, regressors: Floats, targets: Floats) -> None:
        """Add a step. `instruments` and `regressors` have shape (feature_count, num_envs)."""
        centred = instruments - instruments.mean(axis=1, keepdims=True)
        self._moments *= 1 - 1 / _MEMORY_STEPS
        self._moments[:, :-1] += centred @ regressors.T
        self._moments[:, -1] += centred @ targets
        self._step_count += 1
        if self._step_count % _SOLVE_INTERVAL == 0:
            self.weights = self._solve()

    def _solve(self) -> Floats:
        matrix = self._moments[:, :-1]
        diagonal = np.abs(matrix.diagonal())
        # A feature that is constant has a diagonal entry of 0, and gets a weight of 0.
        ridge = np.diag(_RIDGE * (diagonal + 1))
        return np.asarray(np.linalg.solve(matrix + ridge, self._moments[:, -1]))


class LearnedPotential:
    """Adds `potential(after) - potential(before)` to the reward, less a control variate.

    The potential is the current policy's value function, fitted by LSTD (Bradtke and Barto, 1996).
    It is quadratic in the occupancy that the units in service will have in future time windows.
    Both terms have a long-run mean of zero under every policy, whatever their weights are.
    """

    def __init__(self, system: Any, envs: Envs, discount: float) -> None:
        """`envs` is the state before the first step. Its residual times set the windows."""
        self._mean_duration = system.problem.duration.mean
        self._may_observe_duration = system.demand.changes("observe")
        self._discount = discount
        residual_times = np.r_[envs.left[envs.left > 0], self._mean_duration]
        quantile_levels = np.linspace(0, _LAST_WINDOW_QUANTILE, _WINDOW_COUNT + 1)[1:]
        self._window_ends = np.unique(np.quantile(residual_times, quantile_levels))
        # Centred occupancies keep their products from being collinear with them.
        self._initial_occupancies = self._compute_occupancies(envs).mean(axis=1, keepdims=True)
        self._features = self._compute_features(envs)
        self._value_fit = RunningLeastSquares(len(self._features.quadratic))
        variates = self._compute_variates(envs, np.zeros(len(envs.left)))
        self._noise_fit = RunningLeastSquares(len(variates))

    def shape_rewards(
        self, rewards: Floats, before: Envs, admission: Floats, after: Envs
    ) -> Floats:
        """Return the shaped rewards of the next step, by weights that earlier steps have fitted."""
        variates = self._compute_variates(before, admission)
        features = self._features.quadratic
        self._features = self._compute_features(after)
        next_features = self._features.quadratic
        potential_change = self._value_fit.weights @ (next_features - features)
        noise = self._noise_fit.weights @ variates
        self._value_fit.update(features, features - self._discount * next_features, rewards)
        self._noise_fit.update(variates, variates, potential_change)
        return np.asarray(rewards + potential_change - noise)

    def _compute_occupancies(self, envs: Envs) -> Floats:
        """Rows: the busy units now, their mean in each window, and the workload beyond the last."""
        workloads = [np.minimum(envs.left, end).sum(axis=1) for end in self._window_ends]
        widths = np.diff(self._window_ends, prepend=0)
        occupancies = np.diff(workloads, axis=0, prepend=0) / widths[:, None]
        remainder = (envs.left.sum(axis=1) - workloads[-1]) / self._window_ends[-1]
        return np.vstack([envs.state.busy, occupancies, remainder])

    def _compute_features(self, envs: Envs) -> _Features:
        stock = envs.state.stock
        occupancies = self._compute_occupancies(envs) - self._initial_occupancies
        linear = np.vstack([occupancies, np.log1p(stock), 1 / (1 + stock), stock == 0])
        # The last row is unbounded and may have a heavy tail, so it enters no product.
        first, second = np.triu_indices(len(occupancies) - 1)
        return _Features(linear, np.vstack([linear, occupancies[first] * occupancies[second]]))

    def _compute_variates(self, envs: Envs, admission: Floats) -> Floats:
        """Return the noise in the sale, the interarrival time and the sampled service time.

        Each is multiplied by 1 and by every linear feature of `envs`, the state before the step.
        Every row has mean zero given the observations and the action.
        """
        interarrival_sample, rank_sample, _ = envs.luck.T
        sale_probability = admission * (envs.state.stock > 0)
        sold = rank_sample < sale_probability
        innovations = [sold - sale_probability, -np.log(interarrival_sample) - 1]
        if not self._may_observe_duration:  # otherwise the action may depend on `next_stay`
            innovations.append(sold * (envs.state.next_stay / self._mean_duration - 1))
        factors = np.vstack([self._features.linear, np.ones(len(admission))])
        return np.vstack([innovation * factors for innovation in innovations])
