"""The pictures of a batch and of a backtest."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from pmmcli.cli.display import printable, shown
from pmmcli.cli.figures.drawing import MOST_LABELS, WIDE_RANGE, Panels, label_x, legend
from pmmcli.core.errors import InputError, quoted, suggestion
from pmmcli.core.options import canonical
from pmmcli.core.status import SOLVED
from pmmcli.workflows.batch import collect
from pmmcli.workflows.batch.sweep import column

TICKS = 5
MOST_PANELS = 12


def of_batch(summaries: Sequence[dict[str, Any]], across: str | None, up: str) -> Panels:
    """One line for each combination of what else is swept. Tasks without an answer are left out."""
    rows = [collect.flattened(summary) for summary in summaries if summary["status"] in SOLVED]
    if not rows:
        raise InputError("no task is solved yet, so there is nothing to draw")
    swept = ["input", *collect.swept(summaries)]
    counts = {name: len({row.get(name) for row in rows}) for name in swept}
    across = canonical(column(across or max(swept[1:] or swept, key=counts.__getitem__)))
    ups = list(dict.fromkeys(name for summary in summaries for name in summary.get("show", ()))) or [up]
    for name in (across, *ups):
        if not any(row.get(name) is not None for row in rows):
            raise InputError(f"the results have no column {quoted(name)}; {suggestion(name, rows[0])}")
    others = [name for name in swept if name != across and counts[name] > 1]
    if "name" in swept:  # what the name of a scenario settles needs no line of its own
        others = [name for name in others if len({(row.get("name"), row.get(name)) for row in rows}) > counts["name"]]
    return {printable(up): _against(rows, across, up, others) for up in ups[:MOST_PANELS]}


def _against(rows: list[dict[str, Any]], across: str, up: str, others: list[str]) -> Callable[[Any], None]:
    is_text = any(isinstance(row.get(across), str) for row in rows)
    lines: dict[str, list[tuple[Any, Any]]] = {}
    for row in rows:
        if row.get(across) is not None and row.get(up) is not None:
            label = shown({name: _short(row.get(name)) for name in others})
            lines.setdefault(label, []).append((shown(_short(row[across])) if is_text else row[across], row[up]))

    def panel(axes: Any) -> None:
        for label, points in lines.items():
            axes.plot(*zip(*sorted(points)), "o" if across == "name" else "o-", label=label)
        label_x(axes, np.array([x for points in lines.values() for x, _ in points]), across)
        if 1 < len(lines) <= MOST_LABELS:
            legend(axes)

    return panel


def _short(value: Any) -> Any:
    return printable(value.rpartition("/")[2]) if isinstance(value, str) else value


def of_backtest(periods: Sequence[str], returns: Mapping[str, np.ndarray]) -> Panels:
    def panel(axes: Any) -> None:
        for name, series in returns.items():
            axes.plot(np.cumprod(1 + series), label=name.replace("_", " "))
        ticks = np.unique(np.linspace(0, len(periods) - 1, TICKS).round().astype(int))
        axes.set_xticks(ticks, [printable(periods[k])[:16] for k in ticks], fontsize="small")
        if axes.get_ylim()[1] > WIDE_RANGE and min(series.min() for series in returns.values()) > -1:
            axes.set_yscale("log")
            axes.yaxis.set(major_formatter="{x:g}", minor_formatter="")
        axes.legend(frameon=False)

    return {"wealth, from 1": panel}
