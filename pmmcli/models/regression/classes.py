"""Several fits side by side in one problem: one against the rest for each class, or one for each quantile."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp

from pmmcli.core.arrays import Vector
from pmmcli.core.data import Samples
from pmmcli.core.options import spelled
from pmmcli.core.origin import Minimise, ModelHooks, Names, Origin
from pmmcli.core.problem import Problem, with_rows
from pmmcli.models.regression.targets import classes_of, label
from pmmcli.strategies.blocks import Independent

Binary = Callable[[Samples, Any, Vector, Vector], Problem]  # from samples, parameters, signs and the classes


def classifier(binary: Binary, samples: Samples, parameters: Any) -> Problem:
    """Of two classes, the larger label is the positive one."""
    classes = classes_of(samples)
    if len(classes) == 2:
        return binary(samples, parameters, np.where(samples.y == classes[1], 1.0, -1.0), classes)
    parts = [binary(samples, parameters, np.where(samples.y == name, 1.0, -1.0), classes) for name in classes]
    return side_by_side(parts, classes)


def side_by_side(parts: Sequence[Problem], classes: Vector) -> Problem:
    first = parts[0]
    names = [spelled(name) for name in classes.tolist()]
    whole = Independent(tuple(parts)).whole()
    return whole._with(
        hooks=Classes([part.hooks for part in parts], classes),
        origin=Origin(
            variables=Names(for_each_class, names, first.origin.variables),
            rows=Names(for_each_class, names, first.origin.rows or []),
        ),
    )


def in_order(problem: Problem, X: Any, levels: Vector) -> Problem:
    """With rows that keep the fit X theta of each level from exceeding that of the next, at every sample."""
    if len(levels) == 1:
        return problem
    steps = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(len(levels) - 1, len(levels)))
    A = sp.kron(steps, sp.csr_array(X), format="csr")
    pairs = [f"{low:g} below {high:g}" for low, high in pairwise(levels)]
    names = Names(_with_samples, problem.origin.rows or [], pairs, X.shape[0])
    ordered = with_rows(problem, A, np.zeros(A.shape[0]), np.inf, names)
    return ordered._with(structure=replace(problem.structure, declarations=()))


def _with_samples(rows: Sequence[str], pairs: Sequence[str], samples: int) -> list[str]:
    return [*rows, *(f"{pair} at sample {i + 1}" for pair in pairs for i in range(samples))]


def for_each_class(classes: Sequence[str], names: Sequence[str]) -> list[str]:
    return [f"{kind}:{name}" for kind in classes for name in names]


@dataclass(frozen=True)
class Classes(ModelHooks):
    parts: list[ModelHooks]
    classes: Vector

    def outputs(self, x: Vector) -> dict[str, Any]:
        fits = [part.outputs(own) for part, own in zip(self.parts, np.split(x, len(self.parts)))]
        stacked = {name: np.array([fit[name] for fit in fits]) for name in ("coef", "intercept")}
        return fits[0] | stacked | {"nonzeros": np.count_nonzero(stacked["coef"])}

    def rounding(self, x: Vector) -> dict[str, Any]:
        owns = zip(self.parts, np.split(x, len(self.parts)))
        return {"intercept": np.array([part.rounding(own).get("intercept", 0.0) for part, own in owns])}

    def variables_for(self, outputs: Mapping[str, Any]) -> Vector | None:
        if np.shape(outputs.get("intercept", 0)) != (len(self.parts),):
            return None
        fits = [{**outputs, "coef": c, "intercept": b} for c, b in zip(outputs["coef"], outputs["intercept"])]
        found = [x for part, fit in zip(self.parts, fits) if (x := part.variables_for(fit)) is not None]
        return np.concatenate(found) if found else None

    def remark(self, x: Vector, stalled: bool) -> str:
        return self.parts[0].remark(x[: len(x) // len(self.parts)], stalled)

    def no_minimiser(self, problem: Problem, x: Vector, minimise: Minimise) -> str:
        blocks = problem.structure.declared(Independent)
        for k, (name, own) in enumerate(zip(self.classes.tolist(), np.split(x, len(self.parts)))):
            if blocks and (cause := self.parts[k].no_minimiser(blocks.block(problem, k), own, minimise)):
                return f"for the class {label(name)} against the rest, {cause}"
        return ""
