"""The pictures of one solution."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import matplotlib
import numpy as np

from pmmcli.cli.display import as_powers, printable
from pmmcli.cli.figures.drawing import Panels, lines
from pmmcli.cli.figures.fits import of_one_feature
from pmmcli.cli.figures.paths import of_path, of_quantiles
from pmmcli.core.errors import InputError, quoted, suggestion
from pmmcli.formats.solution import Stored
from pmmcli.models.model import Answer
from pmmcli.workflows.loading import model_named

MOST_BARS = 25
MOST_SLICES = 16
SMALLEST = 1e-17  # stands for zero on a logarithmic axis


def of_solution(stored: Stored) -> Panels:
    model = model_named(stored.summary.get("model"))
    answer = model.answer(stored.model, stored.summary["params"]) if model.answer and stored.model else None
    panels = of_one_feature(stored) if "fit" in model.plots else {}
    if stored.path:
        return panels | of_path(stored.path, model, answer if model.name else None, stored.names["variables"] or [])
    if answer and "quantiles" in stored.model:
        return panels | of_quantiles(stored.model, answer)
    for name in model.plots if stored.model and (not panels or "lower" in stored.model) else ():
        panels |= PLOTS[name](stored.model, answer) if name in PLOTS else {}
    return panels | {"convergence": partial(_convergence, stored)}


def of_runs(runs: Mapping[str, Stored], across: str | None, up: str | None) -> Panels:
    """A panel for each residual, or for one column of the log, with a line for each run."""
    across = {None: "iteration", "iterations": "iteration"}.get(across, across) or ""
    columns = [up] if up else ["primal", "dual", "gap"]
    logs = {}
    for name, stored in runs.items():
        known = [column for column in (stored.log is not None and stored.log.dtype.names) or () if column != "method"]
        if absent := next((column for column in (across, *columns) if column not in known), None):
            raise InputError(f"its log has no column {quoted(absent)}; {suggestion(absent, known)}", file=name)
        logs[printable(f"{name.removesuffix('.h5')[-30:]}: {stored.summary.get('method')}")] = stored.log
    return {column: partial(_overlay, logs, across, column) for column in columns}


def _overlay(logs: Mapping[str, Any], across: str, column: str, axes: Any) -> None:
    for label, log in logs.items():
        values = log[column] if column == "objective" else np.maximum(log[column], SMALLEST)
        axes.plot(log[across], values, ".-", label=label)
    if column != "objective":
        axes.set_yscale("log")
        axes.yaxis.set(major_formatter="{x:g}", minor_formatter="")
    axes.set_xlabel(across)
    axes.legend(fontsize="small")


def _has_voxels(outputs: Mapping[str, Any]) -> bool:
    return np.ndim(outputs.get("mask", 0)) in (2, 3) and np.count_nonzero(outputs["mask"]) == outputs["coef"].size


# The panels that a model can declare, each from its outputs and its answer.
PLOTS: dict[str, Callable[[Mapping[str, Any], Any], Panels]] = {
    "state": lambda outputs, _: {"state": partial(_field, outputs, "state")},
    "control": lambda outputs, _: {"control, grey where zero": partial(_field, outputs, "control")},
    "image": lambda outputs, _: {"image": partial(_image, outputs["image"])},
    "plan": lambda outputs, _: {"weights": partial(_plan, outputs["weights"], outputs["assets"])},
    "voxels": lambda outputs, _: {"weights, slice by slice": partial(_slices, outputs)} if _has_voxels(outputs) else {},
    "largest": lambda outputs, answer: (
        {} if _has_voxels(outputs) else {"largest entries": partial(_bars, answer, outputs)}
    ),
}


def _image(values: np.ndarray, axes: Any) -> None:
    axes.figure.colorbar(axes.imshow(values, "gray"), ax=axes)


def _plan(weights: np.ndarray, assets: Sequence[str], axes: Any) -> None:
    lines(np.arange(1, len(weights) + 1), weights, "period", assets, axes)


def _field(model: Mapping[str, Any], name: str, axes: Any) -> None:
    values = np.ma.masked_equal(model[name], 0) if name == "control" else model[name]
    colours = matplotlib.colormaps["viridis"].with_extremes(bad="lightgrey")
    picture = axes.imshow(values.T, colours, origin="lower", extent=[model["origin"], 1] * 2)
    axes.figure.colorbar(picture, ax=axes)
    axes.set(xlabel="x1", ylabel="x2")


def _slices(outputs: Mapping[str, Any], axes: Any) -> None:
    coef = outputs["coef"]
    mask = outputs["mask"] != 0
    volume = np.full(mask.shape, np.nan)
    volume[mask] = coef
    volume = np.atleast_3d(volume)
    used = np.flatnonzero(np.isfinite(volume).any(axis=(0, 1)))
    used = used[np.linspace(0, len(used) - 1, min(len(used), MOST_SLICES)).round().astype(int)]
    side = int(np.ceil(np.sqrt(len(used))))
    tiles = np.pad(volume[:, :, used], ((0, 1), (0, 1), (0, side * side - len(used))), constant_values=np.nan)
    sheet = np.vstack([np.hstack([tiles[:, :, side * i + j] for j in range(side)]) for i in range(side)])
    limit = abs(coef).max() or 1.0
    colours = matplotlib.colormaps["coolwarm"].with_extremes(bad="white")
    axes.figure.colorbar(axes.imshow(sheet, colours, vmin=-limit, vmax=limit), ax=axes)
    axes.set_axis_off()


def _bars(answer: Answer, outputs: Mapping[str, Any], axes: Any) -> None:
    vector, names, importance, intercepts = answer
    largest = np.argsort(-importance, kind="stable")[: min(MOST_BARS, max(np.count_nonzero(vector), 1))][::-1]
    axes.barh(
        range(len(largest)), vector[largest], 0.6, tick_label=[printable(as_powers(names[j]))[:30] for j in largest]
    )
    if "lower" in outputs:
        axes.hlines(range(len(largest)), *(outputs[end][len(intercepts) + largest] for end in ("lower", "upper")), "k")
        axes.set_xlabel("value, with its 95% interval")
    axes.set_ylim(-1, max(len(largest), 3))


def _convergence(stored: Stored, axes: Any) -> None:
    for name in ("primal", "dual", "gap") if stored.log is not None else ():
        assert stored.log is not None
        axes.semilogy(stored.log["iteration"], np.maximum(stored.log[name], SMALLEST), ".-", label=name)
    axes.axhline(stored.settings.get("tol", 1e-6), color="grey", linestyle=":", label="tol")
    axes.yaxis.set(major_formatter="{x:g}", minor_formatter="")
    axes.set_xlabel("iteration")
    axes.legend()
