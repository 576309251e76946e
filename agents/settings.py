"""A user's own SB3 settings, checked before any training is spent on them."""

import inspect
import math
from collections.abc import Callable, Mapping
from importlib.util import find_spec
from typing import Any

import torch
from stable_baselines3.common.utils import get_device

from agents.networks.choices import as_settings, network_of, stored
from reusable_env._util import checks
from reusable_env._util.checks import InputError


def _share(name: str, value: Any) -> float:
    if not 0 <= checks.number(name, value) <= 1:
        raise InputError(f"{name} must lie in [0, 1], not at {value}.")
    return float(value)


def _above_zero(name: str, value: Any) -> float:
    """Infinity switches a clip off."""
    return math.inf if value == math.inf else checks.positive(name, value)


def _flag(name: str, value: Any) -> bool:
    if value not in (True, False):
        raise InputError(f"{name} must be true or false, not {checks.show(value)}.")
    return bool(value)


def _device(name: str, value: Any) -> Any:
    try:
        if value != "auto":
            torch.zeros(1, device=get_device(value)).item()
    except RuntimeError, TypeError, AssertionError, ImportError:
        raise InputError(f'torch has no {name} {checks.show(value)} here; try "cpu".') from None
    return value


def _frequency(name: str, value: Any) -> Any:
    count, unit = value if isinstance(value, list | tuple) and len(value) == 2 else (value, "step")
    if unit != "step":
        raise InputError(f"{name} must count steps, since training episodes never end.")
    return checks.whole(name, count)


def _updates(name: str, value: Any) -> int:
    return -1 if value == -1 else checks.whole(name, value)  # -1 is one for each step


def _positive_share(name: str, value: Any) -> float:
    return _share(name, checks.positive(name, value))


_CHECKS: dict[str, Callable[[str, Any], Any]] = {
    **dict.fromkeys(("gamma", "gae_lambda"), _share),
    **dict.fromkeys(("exploration_initial_eps", "exploration_final_eps"), _share),
    **dict.fromkeys(("n_steps", "batch_size", "n_epochs", "buffer_size"), checks.whole),
    **dict.fromkeys(("target_update_interval", "stats_window_size"), checks.whole),
    **dict.fromkeys(("learning_rate", "ent_coef", "vf_coef"), checks.non_negative),
    **dict.fromkeys(("max_grad_norm", "clip_range", "clip_range_vf"), _above_zero),
    **dict.fromkeys(("target_kl", "exploration_fraction"), checks.positive),
    **dict.fromkeys(("normalize_advantage", "use_sde", "optimize_memory_usage"), _flag),
    "tau": _positive_share,
    "learning_starts": checks.non_negative,
    "train_freq": _frequency,
    "gradient_steps": _updates,
    "device": _device,
}
_MAY_BE_NONE = ("clip_range_vf", "target_kl")


def checked(
    algorithm: str, model: Any, settings: Mapping[str, Any] | None, log: Any, start: Any
) -> dict[str, Any]:
    """For the SB3 class `model`, with the folder of TensorBoard and the network of `start`."""
    given: dict[str, Any] = dict(settings or {})
    given |= {} if log is None else {"tensorboard_log": str(log)}
    if model is None and given:
        raise InputError(f"{algorithm} has no Stable-Baselines3 model to take {min(given)}.")
    known = inspect.signature(model).parameters.keys() if model else set[str]()
    ours = {"policy", "env", "seed", "_init_setup_model"}
    checks.known_keys(f"the settings of {algorithm}", given, sorted(known - ours))
    for key, value in given.items():
        if key in _CHECKS and not (callable(value) or (value is None and key in _MAY_BE_NONE)):
            given[key] = _CHECKS[key](key, value)
    if given.get("replay_buffer_kwargs") and not given.get("replay_buffer_class"):
        raise InputError("replay_buffer_kwargs needs a replay_buffer_class of your own to go to.")
    networks = given.pop("policy_kwargs", None) or {}
    if not isinstance(networks, dict):
        raise InputError(f"policy_kwargs must be a dict, not {checks.show(networks)}.")
    networks = {k: v for k, v in networks.items() if v or k != "features_extractor_kwargs"}
    if isinstance(widths := networks.get("net_arch"), list):
        layers = [checks.whole("Each entry of net_arch", width) for width in widths]
        networks = networks | {"net_arch": layers}
    elif isinstance(widths, dict) and "buffer_size" in known:
        raise InputError("DQN's net_arch is one list of widths, since it has no actor.")
    if start:
        for key, value in network_of(given | {"policy_kwargs": networks}).items():
            if stored(start.network.get(key, value)) != stored(value) or key not in start.network:
                raise InputError(f"start keeps its own network, so leave out {key}.")
        given |= as_settings(start.network)
        networks = networks | given.get("policy_kwargs", {})
    if given.get("tensorboard_log") and find_spec("tensorboard") is None:
        raise InputError("TensorBoard logging needs the package: pip install tensorboard.")
    return given | ({"policy_kwargs": networks} if networks else {})
