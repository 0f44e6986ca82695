"""The report's figures. Each scale runs from light to dark, or blue to orange, so none relies on red and green."""

import base64
import io
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle
from matplotlib.ticker import FuncFormatter, NullFormatter, PercentFormatter

from choicekit.arrays import Bools, Floats

MOST_LABELS = 90
_WIDTH = 8.4  # inches, which the page shows at about their size
_INK, _BLUE, _ORANGE, _GREY = "#1c2733", "#0b5394", "#b34700", "#c4c8cc"
_LONGEST_LABEL = 28
_MOST_PIXELS = 1_000
_NOT_IN_XML = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
_STYLE = {
    "svg.fonttype": "none",  # the browser draws the text, so every script shows
    "svg.hashsalt": "choicekit",
    "text.parse_math": False,
    "font.size": 9,
    "font.sans-serif": ["Helvetica", "Arial", "Liberation Sans", "DejaVu Sans"],
    "axes.edgecolor": _GREY,
    "xtick.labelcolor": _INK,
    "ytick.labelcolor": _INK,
    "figure.constrained_layout.use": True,
}

# A nest's name, where it starts on the axis and how many items it has there.
Block = tuple[str, int, int]


@contextmanager
def drawing() -> Iterator[None]:
    """Figures are made inside this, whatever the user's own matplotlib settings."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def _address(figure: Figure) -> str:
    """As an image, in which no script can run."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="svg", dpi=150, metadata={"Date": None, "Creator": None, "Type": None})
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()


def _label(name: str) -> str:
    """A long name keeps its end too, where similar names differ."""
    name = _NOT_IN_XML.sub(" ", name)
    return name if len(name) <= _LONGEST_LABEL else f"{name[: _LONGEST_LABEL - 9]}\u2026{name[-8:]}"


def _longest(names: Sequence[str]) -> int:
    return min(max(map(len, names)), _LONGEST_LABEL)


def _name_axis(axes: Axes, side: str, names: Sequence[str], blocks: Sequence[Block] = ()) -> None:
    """Every name if they fit, else those of as many nests as do."""
    places: Sequence[float] = range(len(names))
    size = float(np.clip(480 / max(len(names), 1), 5.5, 9))
    if len(names) > MOST_LABELS + 1:  # the outside option may come on top
        named: dict[float, str] = {}
        for name, start, count in sorted(blocks, key=lambda block: -block[2]):
            if all(abs(start + count / 2 - place) >= len(names) / 40 for place in named):
                named[start + count / 2 - 0.5] = name
        places, names, size = list(named), list(named.values()), 7.5
    labels = [_label(name) for name in names]
    if side == "y":
        axes.set_yticks(places, labels, fontsize=size)
    elif len(labels) > 30:
        axes.set_xticks(places, labels, fontsize=size, rotation=90)
    else:
        axes.set_xticks(places, labels, fontsize=size, rotation=45, ha="right", rotation_mode="anchor")
    axes.tick_params(length=0)


def _write_cells(axes: Axes, values: Floats, dark: Bools, style: str) -> None:
    for row, column in np.argwhere(~np.isnan(values)):
        colour = "white" if dark[row, column] else _INK
        axes.text(
            column, row, f"{values[row, column]:{style}}", ha="center", va="center", color=colour, size=8
        )


def pair_map(evidence: Floats, names: Sequence[str], blocks: Sequence[Block], label: str) -> str:
    side = float(np.clip(2 + 0.25 * len(names) + 0.05 * _longest(names), 4, _WIDTH - 0.7))
    figure = Figure(figsize=(side + 0.7, side))
    axes = figure.add_subplot()
    colours = LinearSegmentedColormap.from_list("", ["#ffffff", "#8fbbe0", _BLUE])
    step, edge = -(-len(names) // _MOST_PIXELS), len(names) - 0.5
    image = axes.imshow(
        evidence[::step, ::step],
        colours,
        vmin=0,
        vmax=1,
        interpolation="none",
        extent=(-0.5, edge, edge, -0.5),
    )
    for _, start, count in blocks:
        width = 1.4 if len(names) <= MOST_LABELS else 0.4
        axes.add_patch(
            Rectangle((start - 0.5, start - 0.5), count, count, fill=False, edgecolor=_INK, lw=width)
        )
    if len(names) <= 24:
        seams = np.arange(len(names) - 1) + 0.5
        for rule in (axes.hlines, axes.vlines):
            rule(seams, -0.5, edge, "white", lw=0.8, zorder=0.5)
        unsure = np.where((evidence > 0.05) & (evidence < 0.95), 100 * evidence, np.nan)
        _write_cells(axes, unsure, evidence > 0.7, ".0f")
    for which in "xy":
        _name_axis(axes, which, names, blocks)
    bar = figure.colorbar(image, shrink=0.55, aspect=25, format=PercentFormatter(1))
    bar.set_label(label)
    return _address(figure)


def boost_map(
    boosts: Floats, hidden: Bools, names: Sequence[str], arms: Sequence[str], blocks: Sequence[Block]
) -> str:
    """`boosts` and `hidden` are (options, arms). Colours are on a log scale with white at 1."""
    height = float(np.clip(1.6 + 0.24 * len(names), 3, 9.6))
    figure = Figure(
        figsize=(float(np.clip(2 + 0.55 * len(arms) + 0.07 * _longest(names), 4.5, _WIDTH)), height)
    )
    axes = figure.add_subplot()
    logs = np.log2(np.maximum(boosts, 1e-3))
    seen = np.abs(logs[boosts > 0])
    reach = max(float(np.quantile(seen, 0.97)) if len(seen) else 0.0, 0.5)
    colours = LinearSegmentedColormap.from_list("", [_ORANGE, "#f5bd8a", "#ffffff", "#8fbbe0", _BLUE])
    # Hatching shows through the hidden cells, which tells them from a boost in black and white too.
    hatch: dict[str, Any] = {"facecolor": "#f6f7f8", "edgecolor": "#c4c8cc", "hatch": "////", "linewidth": 0}
    axes.add_patch(Rectangle((0, 0), 1, 1, transform=axes.transAxes, zorder=-1, **hatch))
    shown = np.where(hidden, np.nan, np.nan_to_num(logs))
    image = axes.imshow(shown, colours, vmin=-reach, vmax=reach, interpolation="none", aspect="auto")
    for _, start, count in blocks:
        axes.hlines([start - 0.5, start + count - 0.5], -0.5, len(arms) - 0.5, _INK, lw=0.8)
    if len(names) <= 36 and len(arms) <= 16:
        _write_cells(axes, boosts, np.abs(logs) > 0.7 * reach, ".2f")
    _name_axis(axes, "y", names)
    _name_axis(axes, "x", arms)
    ticks = FuncFormatter(lambda value, _: f"\u00d7{2**value:.2g}" if value < 6 else f"\u00d7{2**value:.0f}")
    figure.colorbar(image, shrink=0.6, aspect=25, format=ticks, extend="both").set_label(
        "Share, against the control"
    )
    legend = Patch(label="hidden in this arm", **hatch)
    figure.legend(handles=[legend], loc="outside upper right", frameon=False)
    return _address(figure)


def fit_plot(observed: Floats, predicted: Floats, outlying: Bools) -> str:
    """On log scales, where an observed share of 0 lies on the bottom edge."""
    figure = Figure(figsize=(5.4, 4.8))
    axes = figure.add_subplot(xscale="log", yscale="log", xlabel="Predicted share", ylabel="Observed share")
    both = np.concatenate([observed[observed > 0], predicted])
    ends = (both.min(initial=0.5) / 1.3, min(both.max(initial=0.0) * 1.3, 1.05) or 1.0)
    axes.plot(ends, ends, color=_INK, lw=0.8, label="a perfect prediction")
    many = len(observed) > 1_000
    looks = [
        (~outlying, "o", _BLUE, "an option in an arm"),
        (outlying, "X", _ORANGE, "further off than chance allows"),
    ]
    for which, marker, colour, label in looks:
        if which.any():
            size, alpha = (34, 1.0) if marker == "X" else (5, 0.3) if many else (18, 0.6)
            axes.scatter(
                predicted[which],
                np.maximum(observed[which], ends[0]),
                size,
                colour,
                marker=marker,
                alpha=alpha,
                lw=0,
                label=label,
                rasterized=many,
                clip_on=False,
            )
    axes.set(xlim=ends, ylim=ends, aspect="equal")
    steps = (1, 2, 5) if ends[1] < 1_000 * ends[0] else (1,)
    ticks = [
        tick
        for power in range(-12, 1)
        for step in steps
        if ends[0] <= (tick := step * 10.0**power) <= ends[1]
    ]
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_ticks(ticks, [f"{100 * tick:g}%" for tick in ticks])
        axis.set_minor_formatter(NullFormatter())
    axes.grid(alpha=0.25)
    axes.legend(frameon=False, loc="upper left")
    return _address(figure)
