"""The plots in docs/img."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.figure import Figure

from bench.common import Setup, figure

OURS, OTHERS = "#1f6fb2", "#a9b0b7"


def panels(count: int, height: float, num_rows: int = 1) -> tuple[Figure, Any]:
    canvas = Figure(figsize=(11, height), layout="constrained")
    all_axes = canvas.subplots(num_rows, count // num_rows).ravel()
    for axes in all_axes:
        axes.spines[["top", "right"]].set_visible(False)
    return canvas, all_axes


def ranked_bars(axes: Any, title: str, values: Mapping[str, float]) -> None:
    """Shortest first, on a log scale that starts at a power of ten."""
    names = sorted(values, key=values.__getitem__, reverse=True)
    lengths = [values[name] for name in names]
    colours = [OURS if name == "csvindex" else OTHERS for name in names]
    axes.bar_label(axes.barh(names, lengths, color=colours), list(map(figure, lengths)), padding=3)
    start = 10.0 ** math.floor(math.log10(min(lengths) / 1.5))
    room_for_labels = (max(lengths) / start) ** 0.15
    axes.set(title=title, xscale="log", xlim=(start, max(lengths) * room_for_labels))
    axes.xaxis.set_major_formatter(lambda value, _: f"{value:,g}")
    axes.tick_params(axis="x", which="minor", labelbottom=False)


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
