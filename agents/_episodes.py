"""Reports episode ends to the user's callbacks where the training envs have no time limit."""

from typing import Any

import numpy as np
from stable_baselines3.common.callbacks import CallbackList

from reusable_env.envs.options import EPISODE_STEPS


class EpisodicCallbacks(CallbackList):
    """Shows its callbacks a truncation after every `EPISODE_STEPS` steps of each env.

    That is the envs' default time limit. The model still sees one continuing trajectory, so a
    callback does not change what a seed learns.
    """

    def _on_step(self) -> bool:
        if self.n_calls % EPISODE_STEPS == 0:
            infos: list[dict[str, Any]] = [
                info | {"TimeLimit.truncated": True, "terminal_observation": observation}
                for info, observation in zip(
                    self.locals["infos"], self.locals["new_obs"], strict=True
                )
            ]
            self.update_locals({"dones": np.ones(len(infos), bool), "infos": infos})
        return super()._on_step()
