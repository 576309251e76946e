"""What the networks see: the env's observation, rescaled. The scales are saved with the weights."""

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor

from reusable_env.model.problem import AnyProblem
from reusable_env.sim.arrays import PACES
from reusable_env.sim.observations.layout import Layout
from reusable_env.sim.system import simulator_for


class StockFeatures(BaseFeaturesExtractor):
    """Three views of each stock, the chosen columns, and the customer's class if they fit.

    With a clock there is also its row of the `calendar`, and the logarithm of each pace.
    Prices move most over the last few units, which log(1 + stock) and 1 / (1 + stock) magnify.
    Between each two `knots` of the stock is a ramp from -1/2 to 1/2 (a thermometer code), with
    which a network can change its output there and nowhere else.
    """

    capacities: torch.Tensor
    needs: torch.Tensor
    columns: torch.Tensor
    calendar: torch.Tensor
    centre: torch.Tensor
    mixing: torch.Tensor
    knots: torch.Tensor

    def __init__(
        self,
        observation_space: spaces.Box,
        layout: Layout,
        uses: list[list[int]],
        columns: list[int],
        calendar: tuple[int, ...] = (),
        reads_paces: bool = False,
        knots: tuple[int, ...] = (),
    ) -> None:
        capacities = layout.capacities
        on_clock = (calendar[1] if calendar else 0) + PACES * reads_paces
        size = 3 * len(capacities) + len(columns) + on_clock
        super().__init__(observation_space, size + len(knots[1:]) + len(uses))
        self._layout, self._timing = layout, slice(3 * len(capacities), size)
        self.register_buffer("capacities", torch.tensor(capacities, dtype=torch.float32), False)
        self.register_buffer("needs", (torch.tensor(uses) - 0.5) / self.capacities, False)
        self.register_buffer("columns", torch.tensor(columns, dtype=torch.long), False)
        self.register_buffer("knots", torch.tensor(knots, dtype=torch.float32), False)
        self._reads_paces = reads_paces
        if calendar:
            self.register_buffer("calendar", torch.zeros(calendar))
        self.register_buffer("centre", torch.zeros(size))
        self.register_buffer("mixing", torch.eye(size))

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        own, layout = torch.ones_like(observations[:, :1]), self._layout
        if layout.classes > 1:
            own = observations[:, layout.customer]
        fits = (observations[:, layout.stocks] > own @ self.needs).all(dim=1, keepdim=True)
        parts = [(self._raw(observations) - self.centre) @ self.mixing]
        if len(self.knots):
            ramps = (observations[:, :1] * self.capacities - self.knots[:-1]) / self.knots.diff()
            parts.append(ramps.clamp(0, 1) - 0.5)
        return torch.cat([*parts, own * fits], dim=1)

    def _raw(self, observations: torch.Tensor) -> torch.Tensor:
        share = observations[:, self._layout.stocks]
        more = 1 + share * self.capacities
        parts = [share, more.log(), 1 / more, observations[:, self.columns]]
        if self._layout.clocked:
            cells = (observations[:, self._layout.phase] + 1e-7) * len(self.calendar)
            parts.append(self.calendar[cells.long() % len(self.calendar)])
        if self._reads_paces:
            paces = observations[:, self._layout.paces].clamp(max=1 - 1e-6)
            parts.append(torch.log1p(self.capacities * paces / (1 - paces)))
        return torch.cat(parts, dim=1)

    def calibrate(self, observations: np.ndarray, hide_columns: bool = False) -> None:
        """Standardise each feature, and decorrelate those on timing from stock and each other.

        Timing matters far less than stock, which would otherwise hide its effect.
        With `hide_columns`, the chosen columns get no weight: only an asymmetric critic reads them.
        """
        raw = self._raw(torch.as_tensor(observations, device=self.centre.device)).cpu().numpy()
        raw = raw.astype(float)
        hidden = len(self.columns) if hide_columns else 0
        unseen = slice(self._timing.start, self._timing.start + hidden)
        raw[:, unseen] = 0
        centre, timing = raw.mean(axis=0), self._timing
        # The floor keeps a feature that hardly moves from being blown up into noise.
        floor = np.full(len(centre), 1e-2)
        floor[: timing.start // 3] = 0.1 / self.capacities.cpu().numpy()
        floor[timing] = 1e-2 / float(self.capacities.max())
        mixing = np.diag(1 / np.maximum(raw.std(axis=0), floor))
        if timing.stop > timing.start:
            scaled = (raw - centre) @ mixing
            stock, rest = scaled[:, : timing.start], scaled[:, timing]
            explained = np.linalg.lstsq(stock, rest, rcond=1e-3)[0]
            variances, axes = np.linalg.eigh(np.atleast_2d(np.cov((rest - stock @ explained).T)))
            whiten = axes / np.sqrt(np.maximum(variances, 0) + 0.03) @ axes.T
            mixing[:, timing] = (mixing[:, timing] - mixing[:, : timing.start] @ explained) @ whiten
        mixing[unseen] = 0
        self.centre.copy_(torch.as_tensor(centre))
        self.mixing.copy_(torch.as_tensor(mixing))


def sample_observations(problem: AnyProblem, observation: str, seed: int) -> np.ndarray:
    """The first observations of many episodes."""
    count = int(np.clip(10**7 // sum(problem.network.capacities), 16, 4096))
    simulator = simulator_for(problem, count, observation)
    simulator.start(seed, "tuning")
    return simulator.observe()
