"""What every simulated score has: a plan, and replications."""

from typing import NamedTuple

from reusable_env._util.checks import Floats


class Plan(NamedTuple):
    """What to simulate. Two policies that are run on one plan meet the same customers."""

    customers: int
    seed: int
    purpose: str = "scoring"  # or "tuning", whose customers no score meets
    length: float = 4  # of a replication, in warm-ups, if there may be so many
    warm_up: int = 0  # the minimum, in steps
    budget: int = 0  # the minimum of customers to which a replication may be extended


class Replications(NamedTuple):
    rewards: Floats  # each one's average, per unit of time
    failure: str | None = None  # why the average is not reliable, if it is not
    days: Floats | None = None  # of a replay: the reward of each, scaled to have the same mean
