"""The env in JAX, as a gymnax `Environment`. It needs the extra `jax`."""

try:
    import gymnax  # noqa: F401
except ImportError as error:
    raise ImportError(
        'reusable_env.jax needs the extra "jax", and gymnax needs Python 3.14: pip install ".[jax]"'
    ) from error

from reusable_env.jax.env import make

__all__ = ["make"]
