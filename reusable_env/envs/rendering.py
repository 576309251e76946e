"""One env's stock, elapsed times and last price, as text or as a picture."""

import math

import numpy as np
from numpy.typing import NDArray

from reusable_env.envs.kinds import ENVS
from reusable_env.sim.simulator import Simulator

_WIDTH, _HEIGHT, _MARGIN = 640, 368, 16
_FREE, _INK = (214, 234, 223), (34, 34, 34)
_CLASS_COLOURS = ((0, 114, 178), (230, 159, 0), (204, 121, 167), (86, 180, 233), (213, 94, 0))


def _headline(simulator: Simulator, env: int, price: float) -> str:
    status, capacities = simulator.status(), simulator.problem.network.capacities
    stock = np.atleast_1d(status["stock"][env])
    free = ", ".join(f"{n}/{capacity}" for n, capacity in zip(stock, capacities, strict=True))
    posted = f"{price:.4g}" if math.isfinite(price) else "none"
    time, period = status["time"][env], simulator.problem.demand.period
    when = f"{time:.4g}" if period is None else f"{time:.6g}   clock {time % period:.4g}/{period:g}"
    customer = f"   next class {simulator.customer_class[env]}" if simulator.shows_class else ""
    return f"time {when}   stock {free}   price {posted}{customer}"


def as_text(simulator: Simulator, env: int, price: float) -> str:
    ages, classes = simulator.ages(env)
    lines = [_headline(simulator, env, price)]
    for k in range(len(simulator.problem.network.classes)):
        mine = ages[classes == k]
        more = f" ... ({len(mine) - 20} more)" if len(mine) > 20 else ""
        label = f"elapsed, class {k}" if simulator.shows_class else "elapsed"
        lines.append(f"{label}: {' '.join(f'{age:.3g}' for age in mine[:20]) or 'none'}{more}")
    return "\n".join(lines)


def as_image(simulator: Simulator, env: int, price: float) -> NDArray[np.uint8]:
    """A column for each unit: a bar as high as its elapsed time if it is out, green if free."""
    from PIL import Image, ImageDraw, ImageFont

    network = simulator.problem.network
    ages, classes = simulator.ages(env)
    image = Image.new("RGB", (_WIDTH, _HEIGHT), "white")
    pen, font = ImageDraw.Draw(image), ImageFont.load_default(15)
    longest = 2 * max(member.duration.mean for member in network.classes)
    if not ENVS.of(simulator.problem).shows_durations:
        longest = ages.max(initial=0) or 1
    pen.text((_MARGIN, 10), _headline(simulator, env, price), _INK, font)
    legend = f"bars: elapsed time of each busy unit (full height {longest:.3g})   green: free"
    pen.text((_MARGIN, _HEIGHT - 26), legend, _INK, font)
    band = (_HEIGHT - 72) / len(network.capacities)
    for r, capacity in enumerate(network.capacities):
        top, floor = 40 + r * band, 40 + (r + 0.95) * band
        owners = np.repeat(np.arange(len(ages)), network.uses[classes, r])
        columns = min(capacity, _WIDTH - 2 * _MARGIN)
        width = (_WIDTH - 2 * _MARGIN) / columns
        for column in range(columns):
            unit, left = column * capacity // columns, _MARGIN + column * width
            height, colour = 1.0, _FREE
            if unit < len(owners):
                height = min(ages[owners[unit]] / longest, 1)
                colour = _CLASS_COLOURS[classes[owners[unit]] % len(_CLASS_COLOURS)]
            right = left + (width - 2 if width > 4 else width)
            pen.rectangle((left, floor - height * (floor - top), right, floor), colour)
    return np.array(image)
