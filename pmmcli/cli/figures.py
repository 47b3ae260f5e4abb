"""The pictures of pmm plot. A figure is a set of titled panels, each a function that draws on its axes."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, BinaryIO

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from pmmcli.cli.display import printable, shown
from pmmcli.core.errors import InputError, quoted, suggestion
from pmmcli.core.status import SOLVED
from pmmcli.formats.solution import Stored
from pmmcli.models.model import Answer, Axis, Model
from pmmcli.workflows.batch.collect import flattened
from pmmcli.workflows.loading import model_named

Panels = dict[str, Callable[[Any], None]]
MOST_LINES = 60
MOST_BARS = 25
MOST_SLICES = 16


def draw(panels: Panels, file: BinaryIO, format: str) -> None:
    with (
        matplotlib.rc_context({"text.parse_math": False, "axes.formatter.use_mathtext": False}),
        warnings.catch_warnings(action="ignore"),
    ):
        figure = Figure((4.8 * len(panels), 4), layout="constrained")
        for axes, (title, panel) in zip(figure.subplots(1, len(panels), squeeze=False)[0], panels.items()):
            panel(axes)
            axes.set_title(title)
        figure.savefig(file, format=format, dpi=110)


def of_solution(stored: Stored) -> Panels:
    model = model_named(stored.summary.get("model"))
    answer = model.answer(stored.model, stored.summary["params"]) if model.answer and stored.model else None
    if stored.path:
        return _of_path(stored.path, model, answer.names if answer else stored.names["variables"] or [])
    panels = Panels()
    for name in model.plots if stored.model else ():
        panels |= PLOTS[name](stored.model, answer)
    return panels | {"convergence": partial(_convergence, stored)}


def _has_voxels(outputs: Mapping[str, Any]) -> bool:
    return np.ndim(outputs.get("mask", 0)) in (2, 3) and np.count_nonzero(outputs["mask"]) == outputs["coef"].size


# The panels that a model can declare, each from its outputs and its answer.
PLOTS: dict[str, Callable[[Mapping[str, Any], Any], Panels]] = {
    "state": lambda outputs, _: {"state": partial(_field, outputs, "state")},
    "control": lambda outputs, _: {"control, grey where zero": partial(_field, outputs, "control")},
    "image": lambda outputs, _: {"image": partial(_image, outputs["image"])},
    "plan": lambda outputs, _: {"weights": partial(_plan, outputs["weights"], outputs["assets"])},
    "voxels": lambda outputs, _: {"weights, slice by slice": partial(_slices, outputs)} if _has_voxels(outputs) else {},
    "largest": lambda outputs, answer: {} if _has_voxels(outputs) else {"largest entries": partial(_bars, answer)},
}


def _of_path(path: Mapping[str, Any], model: Model, names: Sequence[str]) -> Panels:
    values = np.asarray(path["values"])
    parameter = path["parameter"]
    panels = Panels()
    if model.axes.get(parameter, Axis()).plot == "frontier" and "mean" in path:
        panels["efficient frontier"] = partial(_curve, path["objective"], path["mean"], "risk", "mean return")
    else:
        panels["objective"] = partial(_curve, values, path["objective"], parameter, "")
    if np.ndim(vectors := path.get("coef", path.get("weights", path.get("x")))) == 2:
        panels["coefficients" if "coef" in path else "weights"] = partial(_lines, values, vectors, parameter, names)
    if "loss" in path["cv"]:
        panels["validation"] = partial(_validation, values, path)
    return panels


def of_batch(summaries: Sequence[dict[str, Any]], across: str | None, up: str) -> Panels:
    """One line for each combination of what else is swept. Tasks without an answer are left out."""
    rows = [flattened(summary) for summary in summaries if summary["status"] in SOLVED]
    if not rows:
        raise InputError("no task is solved yet, so there is nothing to draw")
    swept = ["input", *dict.fromkeys(key.rpartition(".")[2] for summary in summaries for key in summary["grid"])]
    counts = {name: len({row.get(name) for row in rows}) for name in swept}
    across = (across or max(swept[1:] or swept, key=counts.__getitem__)).rpartition(".")[2]
    for name in (across, up):
        if not any(row.get(name) is not None for row in rows):
            raise InputError(f"the results have no column {quoted(name)}; {suggestion(name, rows[0])}")
    lines: dict[str, list[tuple[Any, Any]]] = {}
    for row in rows:
        if row.get(across) is not None and row.get(up) is not None:
            label = shown({name: _short(row.get(name)) for name in swept if name != across and counts[name] > 1})
            lines.setdefault(label, []).append((_short(row[across]), row[up]))

    def panel(axes: Any) -> None:
        for label, points in lines.items():
            axes.plot(*zip(*sorted(points)), "o-", label=label)
        _label_x(axes, np.array([x for points in lines.values() for x, _ in points]), across)
        if 1 < len(lines) <= 12:
            axes.legend(fontsize="small")

    return {printable(up): panel}


def _short(value: Any) -> Any:
    return printable(value.rpartition("/")[2]) if isinstance(value, str) else value


def _image(values: np.ndarray, axes: Any) -> None:
    axes.figure.colorbar(axes.imshow(values, "gray"), ax=axes)


def _plan(weights: np.ndarray, assets: Sequence[str], axes: Any) -> None:
    _lines(np.arange(1, len(weights) + 1), weights, "period", assets, axes)


def _label_x(axes: Any, values: np.ndarray, name: str) -> None:
    axes.set_xlabel(name)
    if values.dtype.kind == "f" and 0 < 20 * values.min() < values.max():
        axes.set_xscale("log")
        axes.xaxis.set(major_formatter="{x:g}", minor_formatter="")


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


def _bars(answer: Answer, axes: Any) -> None:
    vector, names, importance = answer
    largest = np.argsort(-importance, kind="stable")[: min(MOST_BARS, max(np.count_nonzero(vector), 1))][::-1]
    axes.barh(range(len(largest)), vector[largest], tick_label=[printable(names[j])[:30] for j in largest])


def _lines(values: np.ndarray, vectors: np.ndarray, name: str, labels: Sequence[str], axes: Any) -> None:
    largest = np.argsort(-np.nan_to_num(abs(vectors)).max(axis=0), kind="stable")[:MOST_LINES]
    lines = axes.plot(values, vectors[:, largest])
    if len(labels) >= vectors.shape[1]:
        axes.legend(lines[:8], [printable(labels[j])[:20] for j in largest[:8]], fontsize="small")
    _label_x(axes, values, name)


def _curve(x: np.ndarray, y: np.ndarray, x_name: str, y_name: str, axes: Any) -> None:
    axes.plot(x, y, "o-")
    axes.set_ylabel(y_name)
    _label_x(axes, x, x_name)


def _validation(values: np.ndarray, path: Mapping[str, Any], axes: Any) -> None:
    axes.errorbar(values, path["cv"]["loss"], path["cv"]["loss_std"], fmt="o-", capsize=2)
    axes.axvline(values[path["chosen"]], color="grey", linestyle=":")
    axes.set_ylabel("loss")
    _label_x(axes, values, path["parameter"])


def _convergence(stored: Stored, axes: Any) -> None:
    for name in ("primal", "dual", "gap") if stored.log is not None else ():
        assert stored.log is not None
        axes.semilogy(stored.log["iteration"], np.maximum(stored.log[name], 1e-17), ".-", label=name)
    axes.axhline(stored.settings.get("tol", 1e-6), color="grey", linestyle=":", label="tol")
    axes.yaxis.set(major_formatter="{x:g}", minor_formatter="")
    axes.set_xlabel("iteration")
    axes.legend()
