"""Analytic pricing policies, after Balseiro, Ma and Zhang."""

from baselines._api import (
    adaptive,
    bid_price,
    clairvoyant,
    dedicated,
    explore_first,
    fluid,
    lookahead,
    markov,
    optimal,
    pooled,
    sdopt,
    static,
    thompson,
    two_price,
    two_price_theory,
    values,
)
from baselines.bounds.ceiling import ceiling
from baselines.differential.base import Values

__all__ = [
    "Values",
    "adaptive",
    "bid_price",
    "ceiling",
    "clairvoyant",
    "dedicated",
    "explore_first",
    "fluid",
    "lookahead",
    "markov",
    "optimal",
    "pooled",
    "sdopt",
    "static",
    "thompson",
    "two_price",
    "two_price_theory",
    "values",
]
