"""`pooled` beside the optimum on random small networks, all solved exactly by other means.

python benchmarks/pooled.py [COUNT [FIRST]]
"""

import sys
from pathlib import Path

import numpy as np

import baselines
import reusable_env as ru

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from oracles import markov_optimum, markov_reward, random_network


def main(count: int = 400, first: int = 0) -> None:
    rows = []
    for seed in range(first, first + count):
        network = random_network(seed)
        others = [ru.evaluate(b(network), network) for b in (baselines.fluid, baselines.dedicated)]
        ours = markov_reward(network, baselines.pooled(network))
        leads = [(ours - other.average_reward) / network.fluid_bound for other in others]
        rows.append([ours / markov_optimum(network), *leads])
    shares, *all_leads = np.array(rows).T
    worst = f"{shares.min():.2%} (network {first + shares.argmin()})"
    print(f"share of the optimum: median {np.median(shares):.2%}, least {worst}")
    for name, lead in zip(("fluid", "dedicated"), all_leads, strict=True):
        under = first + np.flatnonzero(lead < -1e-5)
        print(f"under {name} on {under.tolist()}; least lead {100 * lead.min():+.3f} points")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
