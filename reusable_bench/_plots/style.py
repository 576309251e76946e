"""The look that all pictures share."""

import io
import itertools
import math
import textwrap
import warnings
from collections.abc import Iterable
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from reusable_bench._text.wording import printable

# Okabe and Ito's colours, which readers with colour blindness can tell apart, and a few more.
_COLOURS = {
    "fluid": "#8a8a8a",
    "static": "#E69F00",
    "two_price": "#009E73",
    "two_price_theory": "#999933",
    "sdopt": "#000000",
    "pooled": "#000000",
    "current": "#661100",
    "posted": "#44AA99",
    "explore_first": "#8a8a8a",
    "thompson": "#009E73",
    "bid_price": "#000000",
    "clairvoyant": "#000000",
    "markov": "#117733",
    "adaptive": "#7B52AB",
    "dedicated": "#7A5C00",
    "optimal": "#B2182B",
    "lookahead": "#CC79A7",
    "lookahead-stock": "#AA3377",
    "ppo": "#0072B2",
    "differential_q": "#7B52AB",
    "two_price_search": "#E69F00",
    "table_search": "#999933",
    "random": "#8a8a8a",
    "dqn": "#D55E00",
    "ppo-plain": "#88CCEE",
    "dqn-plain": "#CC6677",
    "ppo-forecast": "#56B4E9",
    "ppo-elapsed": "#332288",
    "dqn-forecast": "#882255",
    "dqn-elapsed": "#AA4499",
}
_SPARE = ["#EE3377", "#44AA99", "#332288", "#DDAA33", "#661100", "#33BBEE", "#117733", "#AA4499"]
_SPARE += ["#EE7733", "#555555", "#99CC33", "#BBAAEE"]


def colours(policies: Iterable[str]) -> dict[str, str]:
    """Ours have their own. Others take spare ones that none of these policies has."""
    names = set(policies)
    spare = [colour for colour in _SPARE if colour not in map(_COLOURS.get, names)]
    return _COLOURS | dict(zip(sorted(names - _COLOURS.keys()), itertools.cycle(spare)))


def literal(text: str, width: int = 60) -> str:
    """A user's text, escaped so that matplotlib reads no mathematics or hidden label in it.

    A long one is folded, since two entries may differ anywhere in their names.
    """
    folded = textwrap.fill(printable(text), width, max_lines=6, placeholder="...")
    return " " * text.startswith("_") + folded.replace("$", r"\$")


def panels(count: int, columns: int, size: tuple[float, float]) -> tuple[Figure, list[Any]]:
    """A figure of `count` panels, each of `size` inches."""
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(size[0] * columns, size[1] * rows + 0.5), layout="constrained")
    axes = [figure.add_subplot(rows, columns, i + 1) for i in range(count)]
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(color="#e6e6e6")
        panel.set_axisbelow(True)
    return figure, axes


def shared_legend(figure: Figure, columns: int) -> None:
    """One entry for each label in any panel, below them all."""
    entries: dict[str, Any] = {}
    for panel in figure.axes:
        for handle, label in zip(*panel.get_legend_handles_labels(), strict=True):
            entries.setdefault(label, handle)
    longest = max((len(line) for label in entries for line in label.split("\n")), default=0)
    columns = max(1, min(columns, int(figure.get_figwidth() / (0.65 + 0.075 * longest))))
    figure.set_figheight(figure.get_figheight() + 0.22 * max(len(entries) / columns - 2, 0))
    handles, labels = list(entries.values()), list(entries)
    figure.legend(handles, labels, loc="outside lower center", ncols=columns, frameon=False)


def png(figure: Figure, dpi: int = 120) -> bytes:
    return saved(figure, "png", dpi)


def saved(figure: Figure, kind: str, dpi: int = 120) -> bytes:
    """A PDF gets TrueType fonts, since publishers refuse those of Type 3."""
    buffer = io.BytesIO()
    with warnings.catch_warnings(), matplotlib.rc_context({"pdf.fonttype": 42}):
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # such a name shows as boxes
        figure.savefig(buffer, format=kind, dpi=dpi)
    return buffer.getvalue()
