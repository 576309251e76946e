"""What makes torch fast on small networks. No setting outlasts its use."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
import torch


@contextmanager
def one_thread() -> Iterator[None]:
    """Networks this small gain nothing from more, and on a busy machine lose a great deal."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


def fuse(optimizer: torch.optim.Optimizer) -> None:
    """Adam's step in one call, which halves its time on networks this small."""
    if type(optimizer) is torch.optim.Adam:
        for group in optimizer.param_groups:
            group["fused"] = True


def distinct(
    observations: torch.Tensor, extractor: torch.nn.Module
) -> tuple[torch.Tensor, Callable[[torch.Tensor], torch.Tensor]]:
    """The distinct rows to run a network on, and a function that gives every row its output.

    Only the stock by itself repeats often enough to pay for the search. An extractor of the user's
    gets every row, since it may have dropout or a batch norm.
    """
    if observations.shape[1:] != (1,) or not hasattr(extractor, "calibrate"):
        return observations, lambda outputs: outputs
    stocks, places = np.unique(observations.cpu().numpy()[:, 0], return_inverse=True)
    index = torch.as_tensor(places, device=observations.device)
    rows = torch.as_tensor(stocks[:, None], device=observations.device)
    return rows, lambda outputs: outputs.index_select(0, index)
