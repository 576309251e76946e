"""Customers say on arrival how long they will stay, and an agent may price by that.

reusable-env compare examples.declared_stay:system --policies static,two_price,sdopt,ppo
"""

from scipy import stats

import reusable_env as ru


class Declared(ru.LossSystem):
    def observe(self, state, usual):
        return self.xp.column_stack([usual, state.next_stay / (1 + state.next_stay)])


system = Declared(ru.scenario("smooth", duration=stats.expon()))
