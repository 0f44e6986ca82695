"""The figure of a study: means and their 95% intervals against the number of customers."""

import io
from collections.abc import Sequence

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter, NullLocator

from choicekit.studies.catalogue import CUSTOMERS_PER_DAY, Study
from choicekit.studies.trials import Finding

# Okabe and Ito's colours, which stay distinct to colour-blind readers.
_COLOURS = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555"
_MARKERS = "os^vDPX"
_LABELS = {
    "soft_rmse": "Soft RMSE",
    "rand_index": "Rand index",
    "relative_rmse": "Soft RMSE / empirical shares'",
}
# Without dates, the same study gives the same bytes.
_METADATA: dict[str, dict[str, None]] = {"png": {}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}


def study_figure(study: Study, findings: Sequence[Finding], kind: str) -> bytes:
    """`kind` is png, svg or pdf."""
    panels = _panels(study, findings)
    columns = min(len(panels), 3)
    rows = -(-len(panels) // columns)
    figure = Figure(figsize=(2.8 + 4.4 * columns, 1 + 3.8 * rows), layout="constrained")
    count = findings[0].instances
    size = f"Means of {count:,} instances, with 95% intervals" if count > 1 else "One instance"
    figure.suptitle(f"{study.title}\n{size}")
    for number, (title, by_design, shown) in enumerate(panels, 1):
        axes = figure.add_subplot(rows, columns, number, title=title)
        _draw_lines(axes, study, shown, by_design)
        _dress(axes, study, shown)
        if number == 1:
            figure.legend(*axes.get_legend_handles_labels(), loc="outside right center", frameon=False)
        elif by_design != panels[0][1]:
            axes.legend(frameon=False, fontsize="small", ncols=2)
    buffer = io.BytesIO()
    with matplotlib.rc_context({"svg.hashsalt": "choicekit"}):
        figure.savefig(buffer, format=kind, dpi=120, metadata=_METADATA[kind])
    return buffer.getvalue()


def _panels(study: Study, findings: Sequence[Finding]) -> list[tuple[str, bool, list[Finding]]]:
    """Each panel's title, whether its lines are designs rather than models, and what it shows."""
    if len(study.models) <= 2:
        by_metric = [[finding for finding in findings if finding.metric == metric] for metric in _LABELS]
        return [("", False, shown) for shown in by_metric if shown]
    errors = [finding for finding in findings if finding.metric == "soft_rmse"]
    by_model = {model: [f for f in errors if f.model == model] for model in study.models["random"]}
    panels = [(f"fitted: {model}", True, shown) for model, shown in by_model.items() if shown]
    if any(finding.model not in by_model for finding in errors):
        panels.append(("code design, by model", False, [f for f in errors if f.design == "code"]))
    return panels


def _draw_lines(axes: Axes, study: Study, findings: Sequence[Finding], by_design: bool) -> None:
    designs, models = list(study.models), study.models["code"]
    several = len({finding.design for finding in findings}) > 1
    for design, model in dict.fromkeys((finding.design, finding.model) for finding in findings):
        points = [finding for finding in findings if (finding.design, finding.model) == (design, model)]
        at = np.array([point.customers for point in points]) / (1 if study.truth else CUSTOMERS_PER_DAY)
        value, low, high = np.array([point.interval for point in points]).T
        look = designs.index(design) if by_design else models.index(model)
        label = design if by_design else f"{model}\n({design})" if several else model
        style = "-" if by_design or design == "code" else "--"
        axes.plot(at, value, style, color=_COLOURS[look], marker=_MARKERS[look], markersize=4, label=label)
        axes.fill_between(
            at, np.where(low > 0, low, value), high, color=_COLOURS[look], alpha=0.15, linewidth=0
        )


def _dress(axes: Axes, study: Study, findings: Sequence[Finding]) -> None:
    axes.set(xlabel="Customers" if study.truth else "Days of training", ylabel=_LABELS[findings[0].metric])
    if study.truth:
        axes.set_xscale("log")
        axes.set_xticks(study.customers, [f"{size:,}" for size in study.customers], rotation=45)
        axes.xaxis.set_minor_locator(NullLocator())
    else:
        axes.set_xticks([1, 5, 10, 15, 20])
    values = [finding.interval.value for finding in findings]
    if max(values) > 4 * min(values):
        axes.set_yscale("log")
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 3, 5)))
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.yaxis.set_minor_formatter(NullFormatter())
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)
