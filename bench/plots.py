"""The plots of docs/benchmarks.md."""

from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.figure import Figure

from bench.common import Setup, figure

OURS, OTHERS = "#1f6fb2", "#a9b0b7"


def panels(count: int, height: float) -> tuple[Figure, Any]:
    canvas = Figure(figsize=(11, height), layout="constrained")
    all_axes = canvas.subplots(1, count)
    for axes in all_axes:
        axes.spines[["top", "right"]].set_visible(False)
    return canvas, all_axes


def ranked_bars(axes: Any, title: str, values: Mapping[str, float]) -> None:
    """Shortest first. A bar that would dwarf the others is cut, and keeps its true label."""
    names = sorted(values, key=values.__getitem__, reverse=True)
    limit = min(max(values.values()), 12 * values["csvindex"])
    lengths, colours = (
        [min(values[name], limit) for name in names],
        [OURS if name == "csvindex" else OTHERS for name in names],
    )
    labels = [figure(values[name]) + " (cut)" * (values[name] > limit) for name in names]
    axes.bar_label(axes.barh(names, lengths, color=colours), labels, padding=3)
    axes.set(title=title, xticks=[], xlim=(0, 1.45 * limit))
    axes.spines["bottom"].set_visible(False)


def grouped_bars(axes: Any, title: str, groups: Sequence[str], series: Mapping[str, Sequence[float]]) -> None:
    width = 0.8 / len(series)
    for number, (name, values) in enumerate(series.items()):
        axes.bar(
            [group + (number + 0.5) * width - 0.4 for group in range(len(groups))], values, width, label=name
        )
    axes.set(title=title, xticks=range(len(groups)), xticklabels=groups)


def saved(setup: Setup, canvas: Figure, name: str, description: str) -> str:
    """Returns the Markdown that shows it."""
    (setup.output / "img").mkdir(parents=True, exist_ok=True)
    canvas.savefig(setup.output / "img" / f"{name}.png", dpi=100)
    return f"![{description}](img/{name}.png)"
