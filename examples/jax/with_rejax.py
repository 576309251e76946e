"""Rejax's PPO on the JAX env: pip install rejax, and python examples/jax/with_rejax.py."""

import jax
import numpy as np
from gymnax.wrappers import LegacyStepAPIWrapper
from rejax import PPO

import reusable_env as ru
from reusable_env.jax import make


class FiveValues(LegacyStepAPIWrapper):
    """Rejax unpacks five values from a step. It also copies its env, which that wrapper cannot."""

    def __deepcopy__(self, memo):
        return self


def main(problem="smooth-v0", steps=2**22, seed=0):
    env, params = make(problem, observation="stock", action="discrete", reward="shaped")
    ppo = PPO.create(
        env=FiveValues(env),
        env_params=params.replace(max_steps_in_episode=2**30),  # Rejax ends a return there
        total_timesteps=steps,
        eval_freq=steps,
        num_envs=512,
        num_steps=32,
        num_epochs=1,
        num_minibatches=4,
        learning_rate=3e-3,
        gamma=0.99,
        gae_lambda=0.7,
        ent_coef=0.01,
        normalize_observations=True,
        agent_kwargs={"hidden_layer_sizes": (32, 32), "activation": "tanh"},
    )
    ppo = ppo.replace(eval_callback=lambda *_: ())  # its episodes would never end
    state, _ = jax.jit(ppo.train)(jax.random.key(seed))

    def greedy(rows):
        inputs = ppo.normalize_obs(state.obs_rms_state, rows)
        choices = ppo.actor.apply(state.actor_ts.params, inputs, method="_action_dist")
        return np.asarray(choices.mode())

    policy = ru.as_policy(greedy, "stock", action="discrete", batched=True, memoryless=True)
    return ru.evaluate(policy, problem)


if __name__ == "__main__":
    print(main())
