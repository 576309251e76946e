"""Learners that know nothing of the model, for `agents.learn`."""

from agents.model_free import plain, search, tabular
from agents.model_free.base import EnvLearner
from agents.model_free.deep import dqn, ppo
from reusable_env._util import checks

LEARNERS: dict[str, type[EnvLearner]] = {
    "ppo": ppo.TiltedPPO,
    "dqn": dqn.LowRankDQN,
    "differential_q": tabular.DifferentialQ,
    "two_price_search": search.TwoPriceSearch,
    "table_search": search.TableSearch,
    "random": plain.Random,
    "ppo-generic": plain.GenericPPO,
    "dqn-generic": plain.GenericDQN,
    "ppo-plain": plain.DefaultPPO,
    "dqn-plain": plain.DefaultDQN,
}


def learner_named(algorithm: str) -> type[EnvLearner]:
    return LEARNERS[checks.choice("algorithm", algorithm, LEARNERS)]
