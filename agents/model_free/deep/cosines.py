"""A basis for functions of an ordered action."""

import torch


def cosine_basis(actions: int, decay: float) -> torch.Tensor:
    """[term, action]: cosines, of which the k-th has amplitude k^-decay.

    The higher terms then move more slowly, so that a trial teaches about its neighbours, and yet
    any function can be learned.
    """
    orders = torch.arange(1, max(actions, 2))[:, None]
    return torch.cos(torch.pi * orders * (torch.arange(actions) + 0.5) / actions) / orders**decay
