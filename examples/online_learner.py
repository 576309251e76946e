"""An algorithm that learns within each episode, with no training. From the project's root:

reusable-env sweep --problems unknown-1000-v0 --out runs/ucb \\
    --policies thompson,examples.online_learner:train
"""

import numpy as np

import reusable_env as ru


def train(problem: ru.UnknownDemand, seed: int, steps: int) -> ru.Policy:
    def act(observations: np.ndarray) -> np.ndarray:
        """A row for each of many episodes at once. Prices are taken to be in rising order."""
        seen = problem.statistics(observations)
        hope = (seen.sales + 0.3) / (seen.offers + 0.3) + 0.2 / np.sqrt(seen.offers + 1)
        hope = np.minimum.accumulate(hope, axis=1)  # fewer accept a higher price
        # The share of customers there is room for, stretched when many units are free.
        room = problem.capacity * (seen.returns + 1) / (seen.use + problem.capacity)
        room *= 0.8 + 2 * seen.stock / problem.capacity
        return (problem.prices * np.minimum(hope, room[:, None])).argmax(axis=1)

    return ru.as_policy(act, "statistics", "discrete", batched=True)


if __name__ == "__main__":
    unknown = ru.scenario("unknown-1000-v0")
    print(ru.evaluate(train(unknown, 0, 0), unknown))
