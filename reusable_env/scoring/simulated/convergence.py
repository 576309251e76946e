"""Whether a simulation has reached its steady state, judged from independent replications."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from reusable_env._util.checks import Floats
from reusable_env.scoring.simulated import trace as series
from reusable_env.scoring.simulated.trace import Series, Trace, Window, linearize_ratio

BATCH_COUNT = 16  # in the measured part of a replication
_SIGNIFICANCE = 0.001  # of each two-sided test
_MAX_R_HAT = 1.1
_ROUNDING_ERROR = 1e-9
# A drift is ignored below these fractions: of a series' mean level, and of the memory's range.
_LEVEL_TOLERANCE = 2e-4
_RANGE_TOLERANCE = 0.002
_TRANSIENT_TOLERANCE = 0.03  # of the range, in `measure_transient`
# A policy's or a wrapper's running statistics keep these apart in each replication for ever.
_DRIFT_ONLY = {series.ACTION, series.REWARD_CHANGE}
_BOOKKEEPING = {
    series.DURATION,
    series.STEP_COUNT,
    series.CLOCK,
    series.SALES,
    series.SERVED_WORK,
    series.REMAINING_WORK_CHANGE,
}


@dataclass(frozen=True)
class Diagnostic:
    """Tests of one trace.

    Attributes:
        trace: The simulation, from its reset.
        measured: The window over which the score is averaged. The warm-up precedes it.
        period: That of the episodes or the cycle, in the unit of `trace.positions`; 0 if none.
    """

    trace: Trace
    measured: Window
    period: float

    def find_failure(self, *, check_mixing: bool, allow_counters: bool) -> str | None:
        """Return why the trace has not converged, or None if it has.

        Args:
            check_mixing: Whether to require a small split R-hat.
            allow_counters: Whether a memory column may grow at a constant rate. In a short run
                that cannot be told from the start of a slow transient.
        """
        if self._is_work_accumulating():
            return "some service times outlast the run"
        start, length, _ = self.measured
        batches = self._compute_batch_means()
        # The end of the warm-up shows a transient far more clearly than the measured part does.
        warm_up_drift = self._compute_drift(start / 2, start / 2)
        drifts = [self._compute_drift(start, length / parts) for parts in (8, 2)]
        for name, batch_means in batches.items():
            tolerance = self._compute_tolerance(name, batches)
            tested_drifts = [warm_up_drift, *drifts] if name == series.REWARD else drifts
            differences = [drift[name] for drift in tested_drifts if drift]
            is_drifting = np.any([_is_nonzero(values, tolerance) for values in differences], axis=0)
            r_hat = _compute_split_r_hat(batch_means, tolerance)
            is_slow = (check_mixing and name not in _DRIFT_ONLY) & (r_hat > _MAX_R_HAT)
            is_exempt = self._find_exempt_columns(name, allow_counters)
            if (is_drifting & ~is_exempt).any():
                return f"the {name} still drifts"
            if (is_slow & ~is_exempt).any():
                return f"the {name} mixes too slowly"
        return None

    def measure_transient(self, minimum: float) -> float:
        """Return the position from which a converged trace is within 3% of its steady state.

        It is `minimum` times a power of 2, or the end of the warm-up.
        """
        position = self.measured.start
        while position > minimum:
            earlier = minimum * 2 ** (math.ceil(math.log2(position / minimum) - 1e-9) - 1)
            for name, differences in self._compute_drift(earlier, earlier).items():
                tolerance = _TRANSIENT_TOLERANCE * self._compute_range(name)
                is_exempt = self._find_exempt_columns(name, allow_counters=True)
                if (_is_nonzero(differences, tolerance) & ~is_exempt).any():
                    return position
            position = earlier
        return position

    def _compute_means(self, *windows: Window) -> Series:
        """Return each monitored series' mean per step over the windows, in each replication."""
        parts = [self.trace.sum_over(window) for window in windows]
        sums = {name: np.sum([part[name] for part in parts], axis=0) for name in parts[0]}
        step_counts = np.maximum(sums[series.STEP_COUNT], _ROUNDING_ERROR)
        monitored = (name for name in sums if name not in _BOOKKEEPING)
        return {name: linearize_ratio(sums[name], step_counts) for name in monitored}

    def _compute_drift(self, start: float, length: float) -> Series:
        """Return the means over a window, less those over later windows at the same phase."""
        end = self.measured.start + self.measured.length
        shift = math.ceil(length / self.period - 1e-9) * self.period if self.period else length
        later_starts = start + shift * np.arange(1, int((end - start - length) / shift + 1e-9) + 1)
        if not len(later_starts):
            return {}
        ramp = self.measured.ramp
        if shift == length:  # adjacent windows add up to one
            later_windows = [Window(later_starts[0], length * len(later_starts), ramp)]
        else:
            later_windows = [Window(later, length, ramp) for later in later_starts]
        early_means = self._compute_means(Window(start, length, ramp))
        later_means = self._compute_means(*later_windows)
        return {name: early_means[name] - later_means[name] for name in early_means}

    def _compute_batch_means(self) -> Series:
        """Return arrays of shape (BATCH_COUNT, replication_count, ...)."""
        start, length, ramp = self.measured
        size = length / BATCH_COUNT
        windows = (Window(start + index * size, size, ramp) for index in range(BATCH_COUNT))
        batches = [self._compute_means(window) for window in windows]
        return {name: np.array([batch[name] for batch in batches]) for name in batches[0]}

    def _compute_tolerance(self, name: str, batches: Series) -> Floats:
        """Return the change in a series that is too small to matter."""
        if name == series.MEMORY:  # its level says nothing of the scale on which it acts
            return _RANGE_TOLERANCE * self._compute_range(name)
        level = np.abs(batches[series.REWARD if name == series.REWARD_CHANGE else name]).mean()
        return np.asarray(_LEVEL_TOLERANCE * level)

    def _compute_range(self, name: str) -> Floats:
        """Return how far a series' mean over replications moves in the whole trace."""
        sums, step_counts = self.trace.sums[name], self.trace.sums[series.STEP_COUNT]
        means = (sums.sum(axis=1).T / step_counts.sum(axis=1)).T
        return np.asarray(np.ptp(means, axis=0) + _ROUNDING_ERROR * np.abs(means).max(axis=0))

    def _is_work_accumulating(self) -> bool:
        """Check Little's law: in the steady state, service time is delivered as fast as sampled.

        A few very long services give a test no power. So the limit is on the size of the
        imbalance: it must be within the noise that the load or the reward has anyway.
        """
        if series.SERVED_WORK not in self.trace.sums:
            return False
        sums = self.trace.sum_over(self.measured)
        rewards = linearize_ratio(sums[series.REWARD], sums[series.DURATION])
        reward_noise = _compute_standard_error(rewards) / max(np.abs(rewards).mean(), 1e-300)
        load_noise = 1 / math.sqrt(max(sums[series.SALES].sum(), 1))
        limit = max(load_noise, min(float(reward_noise), 3 * load_noise))
        imbalance = abs(sums[series.REMAINING_WORK_CHANGE].sum())
        return bool(imbalance > limit * sums[series.SERVED_WORK].sum())

    def _find_exempt_columns(self, name: str, allow_counters: bool) -> np.ndarray:
        """Return the memory columns that grow without bound in a stationary system.

        A timestamp stays at a constant distance from the clock; a counter grows at a constant rate.
        """
        if name != series.MEMORY:
            return np.array(False)
        start, length, ramp = self.measured
        quarters = (Window(start + index * length / 4, length / 4, ramp) for index in range(4))
        sums = [self.trace.sum_over(window) for window in quarters]
        step_counts = np.array([part[series.STEP_COUNT] for part in sums])[..., None]
        memory = np.array([part[name] for part in sums]) / step_counts
        growth = memory[-1] - memory[0]
        is_exempt = np.zeros(memory.shape[-1], bool)
        if series.CLOCK in sums[0]:
            clock = np.array([part[series.CLOCK] for part in sums])[..., None] / step_counts
            elapsed = clock[-1] - clock[0]
            is_exempt |= ~_is_nonzero(growth - elapsed, _RANGE_TOLERANCE * elapsed.mean())
            is_exempt &= growth.mean(axis=0) > elapsed.mean() / 2
        if allow_counters:
            curvature = (memory[3] - memory[2]) - (memory[1] - memory[0])
            tolerance = _LEVEL_TOLERANCE * np.abs(growth.mean(axis=0))
            is_exempt |= _is_nonzero(growth, 0.0) & ~_is_nonzero(curvature, tolerance)
        return is_exempt


def _is_nonzero(samples: Floats, tolerance: Floats | float) -> np.ndarray:
    """Return whether the mean over the first axis is significant, and also above `tolerance`."""
    critical_value = stdtrit(len(samples) - 1, 1 - _SIGNIFICANCE / 2)
    limit = np.maximum(critical_value * _compute_standard_error(samples), tolerance)
    return np.asarray(np.abs(samples.mean(axis=0)) > limit)


def _compute_standard_error(samples: Floats) -> Floats:
    return np.asarray(samples.std(axis=0, ddof=1) / math.sqrt(len(samples)))


def _compute_split_r_hat(batch_means: Floats, tolerance: Floats | float) -> Floats:
    """Return the split R-hat of Gelman et al. (Bayesian Data Analysis, 3rd edition, 11.4).

    Each batch is first centered on its mean over replications. That removes the phase of a cycle,
    and the drift, which has a more powerful test. Variation below `tolerance` is ignored.
    """
    centered = batch_means - batch_means.mean(axis=1, keepdims=True)
    chains = np.concatenate(np.split(centered, 2), axis=1)
    within_variance = chains.var(axis=0, ddof=1).mean(axis=0) + np.square(tolerance)
    between_variance = chains.mean(axis=0).var(axis=0, ddof=1)
    ratio = between_variance / np.maximum(within_variance, 1e-300)
    return np.asarray(np.sqrt(1 - 1 / len(chains) + ratio))
