"""One model along the values of one parameter, each solve starting from the one before."""

from __future__ import annotations

import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from pmmcli import models, solver
from pmmcli.core.errors import InputError, quoted, suggestion
from pmmcli.core.monitor import Monitor
from pmmcli.core.options import changed, converted, declared
from pmmcli.core.problem import Origin, Point, Problem
from pmmcli.core.result import SOLVED, Result
from pmmcli.formats import output, solution
from pmmcli.workflows import validation
from pmmcli.workflows.predict import Fit
from pmmcli.workflows.request import Request
from pmmcli.workflows.signals import Signals

DECADES = 3  # that a default grid of penalties spans
FIXED_GRIDS = {"l2": (1.0, 1e-5), "tv": (1.0, 1e-4), "quantile": (0.05, 0.95), "tail": (0.5, 0.01)}


class Step(NamedTuple):
    value: Any
    result: Result
    cv: dict[str, float]
    solved: bool  # in every fold too

    def summary(self, parameter: str) -> dict[str, Any]:
        return (
            {"parameter": parameter, "value": self.value} | self.result.summary() | ({"cv": self.cv} if self.cv else {})
        )


class Path:
    def __init__(self, request: Request, parameter: str | None, warm: bool, signals: Signals) -> None:
        self.request = request
        self.warm = warm
        self.signals = signals
        self.parameters = request.recipe.parameters()
        names = declared(self.parameters.__class__)
        self.parameter = (parameter or ("l1" if "l1" in names else "tv" if "tv" in names else "min_return")).replace(
            "-", "_"
        )
        if self.parameter not in names:
            raise InputError(f"unknown parameter {quoted(parameter)}; {suggestion(self.parameter, names)}")
        started = time.perf_counter()
        self.data, self.checksum = request.recipe.read()
        self._unreported = time.perf_counter() - started

    def values(self, given: Sequence[Any], first: float | None, last: float | None, points: int) -> list[Any]:
        """A range is geometric if its ends have the same sign and are a decade or more apart, else even."""
        if not given:
            if first is None or last is None:
                ends = self._default_ends()
                first = ends[0] if first is None else first
                last = ends[1] if last is None else last
            wide = (
                first * last > 0
                and max(first / last, last / first) >= 10
                and self.parameter not in ("quantile", "min_return")
            )
            grid = (np.geomspace if wide else np.linspace)(first, last, points)
            whole = "whole" in declared(self.parameters.__class__)[self.parameter].kind.description
            given = [round(value) if whole else float(f"{value:.10g}") for value in grid]
        values = [converted(self.parameters.__class__, self.parameter, value, "parameter") for value in given]
        if len({self._recipe(value).data_key() for value in values} | {self.request.recipe.data_key()}) > 1:
            raise InputError(f"{self.parameter} changes how the file is read; sweep it with pmm batch")
        return list(dict.fromkeys(values))

    def follow(self, values: Sequence[Any], cv: int | None = None, seed: int = 0) -> Iterator[Step]:
        """All folds advance together, so each step is complete when it is reported."""
        recipe = self.request.recipe
        splits = []
        if cv:
            if not (recipe.model and models.find(recipe.model).loss):
                raise InputError("--cv needs a model that predicts targets from samples")
            fold = validation.folds(self.data, cv, seed)
            splits = [(self.data.take(fold != k), self.data.take(fold == k)) for k in range(cv)]
        starts: dict[int, Point] = {}
        for value in values:
            recipe = self._recipe(value)
            result = self._solve(recipe, self.data, starts, -1)
            scores = []
            supports = []
            solved = result.status in SOLVED
            for k, (train, test) in enumerate(splits):
                parameters = recipe.parameters().resized(len(self.data.y), len(train.y))
                fitted = self._solve(replace(recipe, params=changed(parameters)), train, starts, k)
                train.expanded.clear()
                solved &= fitted.status in SOLVED
                if fitted.status in SOLVED:
                    fit = Fit(models.find(str(recipe.model)), parameters, fitted.model)
                    scores.append(fit.scores(test, fit.values(test.X)))
                    supports.append(validation.support(fitted.model["coef"]))
            yield Step(
                value,
                result,
                validation.across_folds(scores, supports, len(result.model["coef"])) if cv and solved else {},
                solved,
            )
            if self.signals.received:
                return

    def _recipe(self, value: Any) -> Any:
        """The path's parameter replaces any that sets the same thing."""
        rival = {"l1": "l1_scale", "l1_scale": "l1", "k": "tail", "tail": "k"}.get(self.parameter)
        params = {name: given for name, given in self.request.recipe.params.items() if name != rival}
        return replace(self.request.recipe, params=params | {self.parameter: value})

    def _solve(self, recipe: Any, data: Any, starts: dict[int, Point], key: int) -> Result:
        started = time.perf_counter()
        problem = recipe.build(data, self.checksum)
        read = time.perf_counter() - started + self._unreported
        start = starts.get(key)
        self._unreported = 0.0
        result = self._run(problem, start if start and problem.has_shape_of(start) else None)
        result.seconds |= {"read": read, "total": read + result.seconds["solve"]}
        if self.warm and result.status in SOLVED:
            starts[key] = result.point
        result.origin = replace(result.origin, outputs=None, objection=None, coarser=None)  # they hold the design
        return result

    def _run(self, problem: Problem, start: Point | None = None) -> Result:
        monitor = Monitor(self.request.settings)
        self.signals.on_signal = monitor.interrupt
        monitor.interrupted = bool(self.signals.received)
        return solver.run(problem, monitor, start)

    def _default_ends(self) -> tuple[float, float]:
        if self.parameter in FIXED_GRIDS:
            return FIXED_GRIDS[self.parameter]
        if self.parameter in ("l1", "l1_scale"):
            largest = self._largest_penalty()
            return largest, largest / 10**DECADES
        if self.parameter == "min_return":
            return self._reachable_returns()
        raise InputError(f"{self.parameter} has no default grid; give --values, or --from and --to")

    def _largest_penalty(self) -> float:
        """A weight at which all penalised variables are zero: the largest multiplier that holds them there."""
        problem = self._recipe(1.0).build(self.data)
        held = problem.D > 0
        bounds = {name: np.where(held, 0, getattr(problem, name)) for name in ("lb", "ub")}
        result = self._plain(problem._with(D=0 * problem.D, concave=None, **bounds))
        usable = result.status == "optimal" and held.any()
        return float(usable and 1.001 * (abs(result.z[held]) / problem.D[held]).max()) or 0.1

    def _reachable_returns(self) -> tuple[float, float]:
        """From the return of the portfolio of least risk to the highest that the weight limits allow."""
        problem = self._recipe(0.0).build(self.data)
        problem = problem._with(row_lower=np.array([1, -np.inf]))
        richest = problem._with(
            c=-problem.A[1] / (abs(problem.A[1]).max() or 1), C=sp.csr_array((0, problem.n)), d=np.zeros(0)
        )
        results = [self._plain(problem), self._plain(richest)]
        if any(result.status != "optimal" for result in results):
            raise InputError("the weight limits allow no frontier; check them, or give --from and --to")
        low, high = (float(result.Ax[1]) for result in results)
        return low, high - 1e-4 * (high - low)

    def _plain(self, problem: Problem) -> Result:
        return solver.solve(problem._with(origin=Origin()), tol=1e-8, threads=self.request.settings.threads)


def chosen(steps: Sequence[Step]) -> int:
    """The step of least validation loss or, without validation, the last that was solved."""
    return min(
        range(len(steps)), key=lambda k: (not steps[k].solved, steps[k].cv.get("loss", 0), k if steps[k].cv else -k)
    )


def write(path: str, parameter: str, steps: Sequence[Step]) -> None:
    """An ordinary solution file of the chosen step, with the whole path in a group."""
    best = steps[chosen(steps)].result
    group: dict[str, Any] = {
        "values": np.array([step.value for step in steps])
        if not isinstance(steps[0].value, str)
        else [step.value for step in steps],
        "status": [step.result.status for step in steps],
        "objective": np.array([step.result.objective for step in steps], float),
        "summaries": [solution.summary_text(step.summary(parameter)) for step in steps],
        "cv": {name: np.array([step.cv.get(name, np.nan) for step in steps]) for name in steps[chosen(steps)].cv},
    }
    for name, value in (best.model or {"x": best.x}).items():
        if isinstance(value, float | int | np.number | np.ndarray) and name != "mask":
            found = ({"x": step.result.x} | step.result.model for step in steps)
            rows = (outputs.get(name, np.nan) for outputs in found)
            group[name] = np.array(
                [row if np.shape(row) == np.shape(value) else np.full(np.shape(value), np.nan) for row in rows]
            )
    output.write(
        path, solution.as_hdf5(best, {"path_parameter": parameter, "path_chosen": chosen(steps)}, {"path": group})
    )
