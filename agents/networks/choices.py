"""The user's settings that shape the networks, and how a folder keeps them without any code."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
from stable_baselines3.common.torch_layers import FlattenExtractor
from torch.nn.modules import activation, linear

from reusable_env._util.checks import InputError

_CLASSES = {name: getattr(activation, name) for name in activation.__all__}
_CLASSES |= {"Identity": linear.Identity, "FlattenExtractor": FlattenExtractor}


def network_of(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Those `policy_kwargs` that an agent needs to act, and `use_sde` if it is set."""
    given = settings.get("policy_kwargs", {})
    kept = {key: value for key, value in given.items() if not key.startswith("optimizer_")}
    return kept | ({"use_sde": True} if settings.get("use_sde") else {})


def as_settings(network: Mapping[str, Any]) -> dict[str, Any]:
    """The reverse of `network_of`."""
    networks = {key: value for key, value in network.items() if key != "use_sde"}
    settings = {"policy_kwargs": networks} if networks else {}
    return settings | {key: network[key] for key in network.keys() - networks.keys()}


def stored(value: Any) -> Any:
    """As JSON. Of what is the user's own, only the name is kept."""
    try:
        return _plain(value)
    except TypeError:
        return {"own": getattr(value, "__name__", type(value).__name__)}


def restored(kept: dict[str, Any], given: Mapping[str, Any], most: int) -> dict[str, Any]:
    """The network, from what was `stored` and is `given`. It may have the `most` weights."""
    given = network_of({"policy_kwargs": given})
    own = {key: value["own"] for key, value in kept.items() if is_own(value)}
    if missing := [f"{key!r}: {name}" for key, name in own.items() if key not in given]:
        raise InputError(
            "This agent has a network of your own, and loading runs no code, so give it: "
            f"agents.load(folder, policy_kwargs={{{', '.join(missing)}}})."
        )
    for key, value in given.items():
        if key not in kept or stored(value) != kept[key]:
            was = f"as {own.get(key) or _value(kept[key])}" if key in kept else "without it"
            raise InputError(f"This agent was not trained with that {key}, but {was}.")
    network = {key: given[key] if key in own else _value(value) for key, value in kept.items()}
    layers = network.get("net_arch") or []
    for widths in layers.values() if isinstance(layers, dict) else [layers]:
        if sum(abs(a * b) for a, b in itertools.pairwise([1, *map(int, widths)])) > most:
            raise ValueError("the networks are larger than the weights")
    return network


def is_own(value: Any) -> bool:
    return isinstance(value, dict) and "own" in value


def _plain(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    if value is None or type(value) in (bool, int, float, str):
        return value
    if type(value) is list:
        return list(map(_plain, value))
    if type(value) is tuple:
        return {"tuple": list(map(_plain, value))}
    if type(value) is dict and all(type(key) is str for key in value):
        return {"dict": {key: _plain(part) for key, part in value.items()}}
    if any(value is each for each in _CLASSES.values()):
        return {"class": value.__name__}
    raise TypeError(value)


def _value(kept: Any) -> Any:
    if isinstance(kept, list):
        return list(map(_value, kept))
    if not isinstance(kept, dict):
        return kept
    if "dict" in kept:
        return {key: _value(part) for key, part in kept["dict"].items()}
    return tuple(_value(kept["tuple"])) if "tuple" in kept else _CLASSES[kept["class"]]
