"""Draws a plot."""

from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullLocator

from benchmarks.findings import Plot

_MARKERS = "os^vDPX"


def draw(plot: Plot, path: Path) -> None:
    figure = Figure(figsize=(8.5, 4), layout="constrained")
    axes = figure.subplots()
    for place, (name, line) in enumerate(plot.lines.items()):
        ours = name.startswith("setrelay")
        axes.loglog(
            list(line),
            list(line.values()),
            label=name,
            marker=_MARKERS[place % len(_MARKERS)],
            markersize=5,
            linewidth=2.5 if ours else 1.2,
            zorder=3 if ours else 2,
        )
    axes.set(title=plot.title, xlabel=plot.x_label, ylabel=plot.y_label)
    if len(xs := sorted({x for line in plot.lines.values() for x in line})) <= 8:
        axes.set_xticks(xs)
    axes.xaxis.set_minor_locator(NullLocator())
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))
    if (span := axes.get_ylim())[1] < 30 * span[0]:
        axes.yaxis.set_minor_formatter(axes.yaxis.get_major_formatter())
    axes.grid(alpha=0.3)
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside right center", frameon=False)
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=100)
