"""A regression that follows a learner, to take the noise of returning units out of its targets.

On a sealed task a price changes the future only by whether it sells. The next state's value also
moves as units come back, which no price affects, and that is most of its variance. So it is
replaced by its mean given the state and the sale, as in hindsight credit assignment (Harutyunyan
and others, 2019).
"""

import torch


class RunningRegression:
    """Ridge regression, in which each batch weighs `memory` times as much as the next."""

    def __init__(self, memory: float) -> None:
        self._memory = memory
        self._moments = torch.zeros(1, dtype=torch.float64)

    def fitted(self, inputs: torch.Tensor, targets: torch.Tensor) -> torch.Tensor:
        """Add a batch, and return what is now predicted for it."""
        moments = inputs.T @ torch.column_stack([inputs, targets])
        self._moments = self._memory * self._moments + moments
        gram = self._moments[:, :-1] + torch.eye(len(moments))
        return inputs @ torch.linalg.solve(gram, self._moments[:, -1]).float()


def with_sales(inputs: torch.Tensor, sold: torch.Tensor) -> torch.Tensor:
    """The inputs, and again where there was a sale, so that its effect may depend on the state."""
    return torch.cat([inputs, inputs * sold[:, None]], dim=1)
