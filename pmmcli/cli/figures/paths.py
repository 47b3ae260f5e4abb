"""The pictures of a path."""

from __future__ import annotations

import logging
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from pmmcli.cli.figures.drawing import Panels, label_x, lines
from pmmcli.models.model import Answer, Axis, Model

log = logging.getLogger(__name__)
MOST_BANDS = 12


def of_path(path: Mapping[str, Any], model: Model, answer: Answer | None, variables: Sequence[str]) -> Panels:
    values = np.asarray(path["values"])
    parameter = path["parameter"]
    axis = model.axes.get(parameter, Axis())
    vectors = path.get("coef", path.get("weights", path.get("x")))
    if "coef" in path:
        vectors = vectors.reshape(len(values), -1)
    panels = Panels()
    if answer and "coef" in path and (axis.plot == "bands" or "lower" in path):
        panels |= _coefficients(path, vectors, answer)
    else:
        if axis.plot == "frontier" and model.risk and model.risk.output in path:
            panels["efficient frontier"] = partial(_frontier, path[model.risk.output], path["mean"], model.risk.title)
        else:
            panels["objective"] = partial(_curve, values, path["objective"], parameter)
        if np.ndim(vectors) == 2:
            names = answer.names if answer else variables
            title = "coefficients" if "coef" in path else "weights" if "weights" in path else "variables"
            panels[title] = partial(lines, values, vectors, parameter, names)
    if axis.score and axis.score in path["cv"]:
        panels["validation"] = partial(_validation, values, path, axis.score)
    return panels


def of_quantiles(outputs: Mapping[str, Any], answer: Answer) -> Panels:
    """A joint fit, drawn as a path over its quantiles."""
    count, width = outputs["coef"].shape
    path = {"values": outputs["quantiles"], "parameter": "quantile", "intercept": outputs["intercept"]}
    for end in ("lower", "upper") if "lower" in outputs else ():
        path[end] = np.column_stack([outputs[end][:count], outputs[end][count:].reshape(count, width)])
    names = [answer.names[j].partition(":")[2] for j in range(width)]
    return _coefficients(path, outputs["coef"], answer._replace(names=names, intercepts={"intercept": 0.0}))


def _coefficients(path: Mapping[str, Any], vectors: np.ndarray, answer: Answer) -> Panels:
    """One panel for each intercept, and for each of the largest coefficients."""
    count = len(answer.intercepts)
    whole = np.column_stack([path["intercept"], vectors])
    largest = np.argsort(-np.nan_to_num(abs(vectors)).max(axis=0), kind="stable")[: max(MOST_BANDS - count, 1)]
    names = dict(enumerate(answer.intercepts)) | {count + j: answer.names[j] for j in sorted(largest.tolist())}
    if len(largest) < vectors.shape[1]:
        log.warning("only the %d largest of the %d coefficients are drawn", len(largest), vectors.shape[1])
    return {name: partial(_band, path, whole[:, j], j) for j, name in names.items()}


def _band(path: Mapping[str, Any], coefficient: np.ndarray, j: int, axes: Any) -> None:
    values = np.asarray(path["values"])
    if "lower" in path:
        axes.fill_between(values, path["lower"][:, j], path["upper"][:, j], alpha=0.25, label="95% interval")
        axes.legend(fontsize="small", frameon=False)
    _curve(values, coefficient, path["parameter"], axes)


def _frontier(risk: np.ndarray, mean: np.ndarray, title: str, axes: Any) -> None:
    axes.plot(risk, mean, "o-")
    axes.set_ylabel("mean return")
    label_x(axes, risk, title, may_be_geometric=False)


def _curve(x: np.ndarray, y: np.ndarray, name: str, axes: Any) -> None:
    axes.plot(x, y, "o-")
    label_x(axes, x, name)


def _validation(values: np.ndarray, path: Mapping[str, Any], score: str, axes: Any) -> None:
    is_error = "folds" in path["cv"]  # an older file does not say how many there were
    bars = path["cv"][f"{score}_std"] / (np.sqrt(path["cv"]["folds"] - 1) if is_error else 1)
    label = f"mean and standard {'error' if is_error else 'deviation'}"
    axes.errorbar(values, path["cv"][score], bars, fmt="o-", capsize=2, label=label)
    axes.axvline(values[path["chosen"]], color="grey", linestyle=":", label="chosen")
    axes.legend(fontsize="small", frameon=False)
    axes.set_ylabel(score)
    label_x(axes, values, path["parameter"])
