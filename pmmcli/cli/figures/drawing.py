"""What the panels share."""

from __future__ import annotations

import io
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.ticker import MaxNLocator

from pmmcli.cli.display import printable
from pmmcli.formats import output

Panels = dict[str, Callable[[Any], None]]
PANEL = (5.4, 4.0)  # inches
PANELS_IN_A_ROW = 3
MOST_LINES = 60
MOST_LABELS = 20
COLOURS = [*matplotlib.colormaps["tab20"](range(0, 20, 2)), *matplotlib.colormaps["tab20"](range(1, 20, 2))]
WIDE_RANGE = 20  # the ratio of ends from which uneven values get a logarithmic axis


def save(panels: Panels, path: str) -> None:
    content = io.BytesIO()
    style = {
        "text.parse_math": False,
        "axes.formatter.use_mathtext": False,
        "axes.prop_cycle": cycler(color=COLOURS),
    }
    with matplotlib.rc_context(style), warnings.catch_warnings(action="ignore"):  # type: ignore[arg-type]
        columns = min(len(panels), PANELS_IN_A_ROW)
        rows = -(-len(panels) // columns)
        figure = Figure((PANEL[0] * max(columns, 1.3), PANEL[1] * rows), layout="constrained")
        for k, (title, panel) in enumerate(panels.items(), 1):
            axes = figure.add_subplot(rows, columns, k)
            panel(axes)
            axes.set_title(printable(title))
        figure.savefig(content, format=Path(path).suffix.lower()[1:], dpi=110)
    output.write(path, content.getvalue())


def label_x(axes: Any, values: np.ndarray, name: str, may_be_geometric: bool = True) -> None:
    axes.set_xlabel(name)
    if values.dtype.kind not in "fi":
        return
    if may_be_geometric and _is_geometric(np.unique(values[np.isfinite(values)])):
        axes.set_xscale("log")
        axes.xaxis.set(major_formatter="{x:g}", minor_formatter="")
    else:
        axes.xaxis.set_major_locator(MaxNLocator(5))


def _is_geometric(values: np.ndarray) -> bool:
    """Whether these sorted values are spread more evenly on a logarithmic axis."""
    if len(values) < 2 or values[0] <= 0:
        return False
    if len(values) == 2:
        return bool(values[1] > WIDE_RANGE * values[0])
    return bool(_unevenness(np.log(values)) < _unevenness(values) / 2)


def _unevenness(values: np.ndarray) -> float:
    return float(np.diff(values).std() / np.diff(values).mean())


def legend(axes: Any, *entries: Any) -> None:
    """Beside the panel, where it hides nothing."""
    axes.legend(*entries, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


def lines(values: np.ndarray, vectors: np.ndarray, name: str, labels: Sequence[str], axes: Any) -> None:
    """One for each column that is not zero throughout. Those without a place in the legend are grey."""
    sizes = np.nan_to_num(abs(vectors)).max(axis=0)
    largest = np.argsort(-sizes, kind="stable")[: min(MOST_LINES, max(np.count_nonzero(sizes), 1))]
    named, others = np.split(largest, [MOST_LABELS])
    grey = axes.plot(values, vectors[:, others], color="lightgrey", linewidth=0.8)
    drawn = axes.plot(values, vectors[:, named])
    if len(labels) >= vectors.shape[1]:
        titles = [printable(labels[j])[:20] for j in named] + ["others"] * bool(grey)
        legend(axes, drawn + grey[:1], titles)
    label_x(axes, values, name)
