"""One model along the values of one parameter, each solve starting from the one before."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np

from pmmcli.core.errors import InputError, quoted, suggestion
from pmmcli.core.options import canonical, converted, declared, integer, option, option_of, parse
from pmmcli.core.origin import ModelHooks
from pmmcli.core.problem import Problem
from pmmcli.core.result import Result
from pmmcli.core.settings import Settings
from pmmcli.core.status import SOLVED
from pmmcli.linalg import machine
from pmmcli.models.model import Axis
from pmmcli.workflows import validation
from pmmcli.workflows.folds import Folds, Score, processes
from pmmcli.workflows.loading import Recipe, model_named, options_of, recipe_for
from pmmcli.workflows.sequence import FoldSolver, ParametricSolver, Refitter

DECADE = 10  # a range is geometric if its ends are this far apart
ENDS_TOL = 1e-8  # of the solves that find the default ends
SHARED_FROM = 10  # solves on folds, from which they repay starting other processes


@dataclass(frozen=True)
class Grid:
    """The arguments of `path` that are numbers."""

    points: int = option(20, integer(1, 10**5), "")
    cv: int | None = option(None, integer(2), "")
    seed: int = option(0, integer(0), "")


@dataclass
class Step:
    """One point of a path.

    Attributes:
        value: That of the parameter.
        result: The solve on all the data.
        cv: The means and standard deviations of the held-out scores, under cross-validation.
        solved: Whether that solve and those of all folds ended "optimal" or "stationary".
        show: The columns that `pmm path --show` asked for.
    """

    value: Any
    result: Result
    cv: dict[str, float]
    solved: bool
    show: dict[str, float] = field(default_factory=dict)

    def about(self, parameter: str) -> dict[str, Any]:
        """Its leading cells in a table of answers."""
        scores = {f"cv_{name}": value for name, value in self.cv.items() if name in ("loss", "loss_std")}
        outputs = {name: self.result.model[name] for name in self._measures() if name in self.result.model}
        leading = {parameter: self.value, "status": self.result.status, "objective": self.result.objective}
        return leading | outputs | scores | self.show

    def _measures(self) -> tuple[str, ...]:
        risk = model_named(self.result.origin.model).risk
        return ("mean", risk.output) if risk else ()

    def summary(self, parameter: str) -> dict[str, Any]:
        scores = {name: part for name, part in (("cv", self.cv), ("show", self.show)) if part}
        return {"parameter": parameter, "value": self.value} | self.result.summary() | scores


def path(
    data: Any,
    model: str | None = None,
    *,
    over: str | None = None,
    values: Sequence[Any] = (),
    points: int = 20,
    cv: int | None = None,
    seed: int = 0,
    folds: Any = None,
    **params: Any,
) -> list[Step]:
    """Solves a model for each value of one parameter, each time from the solution before.

    Args:
        data, model: As for `load`.
        over: The parameter. By default `l1`, or `min_return` for a portfolio.
        values: Its values, in order. By default `points` of them span its useful range.
        points: See `values`.
        cv: The number of folds on which each value is cross-validated.
        seed: Of those folds.
        folds: "ordered" for a time series, or a column or an array with each sample's fold. By default they are random.
        **params: The model's other parameters, and the settings of `solve`.
    """
    points = parse(Grid, {"points": points, "cv": cv or None, "seed": seed}, "argument").points
    settings = parse(Settings, {name: params.pop(name, None) for name in declared(Settings)}, "setting")
    route = Path(recipe_for(data, model, params | ({} if folds is None else {"folds": folds})), settings, over)
    return list(route.follow(route.values(list(values), None, None, points), cv, seed))


class Path:
    def __init__(self, recipe: Recipe, settings: Settings, parameter: str | None, warm: bool = True) -> None:
        recipe.check()
        model = recipe.declaration
        self.settings = settings
        self.warm = warm
        self.parameter = canonical(parameter or next(iter(model.axes)))
        self._option = name = option_of(self.parameter)
        if name not in options_of(model):
            raise InputError(f"unknown parameter {quoted(parameter)}; {suggestion(name, options_of(model))}")
        if name not in declared(model.parameters):
            raise InputError(f"{name} changes how the file is read; sweep it with pmm batch")
        self.axis = model.axes.get(name, Axis())
        self.recipe = replace(recipe, params={k: v for k, v in recipe.params.items() if k != self.axis.replaces})
        self.interrupted = False
        self._running: Refitter | None = None
        self._folds: Folds | None = None
        started = time.perf_counter()
        self.data, self.checksum = recipe.read()
        self._arguments = self.recipe.arguments()
        self._reading_seconds = time.perf_counter() - started

    def interrupt(self) -> None:
        self.interrupted = True
        if self._running:
            self._running.interrupt()
        if self._folds:
            self._folds.stop()

    def values(self, given: Sequence[Any], first: float | None, last: float | None, points: int) -> list[Any]:
        """A range is geometric if its ends have the same sign and are a decade or more apart, else even."""
        parameters = self.recipe.declaration.parameters
        if not given:
            if first is None or last is None:
                ends = self._default_ends()
                first = ends[0] if first is None else first
                last = ends[1] if last is None else last
            is_wide = first * last > 0 and max(first / last, last / first) >= DECADE and not self.axis.even
            grid = (np.geomspace if is_wide else np.linspace)(first, last, points)
            is_whole = declared(parameters)[self._option].kind.is_whole
            given = [round(value) if is_whole else float(f"{value:.10g}") for value in grid]
        return list(dict.fromkeys(converted(parameters, self.parameter, value, "parameter") for value in given))

    def follow(self, values: Sequence[Any], cv: int | None = None, seed: int = 0) -> Iterator[Step]:
        """All folds advance together, so each step is complete when it is reported."""
        threads = self.settings.threads or machine.usual_threads()
        sharers = processes(cv, threads) if cv and cv * len(values) >= SHARED_FROM else 1
        settings = replace(self.settings, threads=threads // sharers) if sharers > 1 else self.settings
        whole = ParametricSolver(settings, self.warm, self.data, self.checksum)

        @lru_cache(maxsize=1)
        def at(step: int) -> tuple[Recipe, Any]:
            recipe = self.recipe_at(values[step])
            return recipe, self._with(recipe)

        score = self._scorer(at, cv, seed, settings)
        # After a fork, any change of BLAS's threads starts them anew, and they spin on the cores that the folds need.
        with machine.using(settings.threads), closing(Folds(score, cv or 0, len(values), sharers)) as self._folds:
            for step, value in enumerate(values):
                started = time.perf_counter()
                problem = whole.problem(*at(step), self.parameter)
                read = time.perf_counter() - started + self._reading_seconds
                self._reading_seconds = 0.0
                result = self._solve(whole, problem)
                result.seconds |= {"read": read, "total": read + result.seconds["solve"]}
                scores = self._folds.scores(step)
                solved = result.status in SOLVED and None not in scores
                across = validation.across_folds([*filter(None, scores)]) if cv and solved else {}
                yield Step(value, result, across, solved)
                if self.interrupted:
                    return

    def recipe_at(self, value: Any) -> Recipe:
        return replace(self.recipe, params={**self.recipe.params, self.parameter: value})

    def _with(self, recipe: Recipe) -> Any:
        """Its arguments. The files that other parameters name are not read again."""
        if options_of(recipe.declaration)[self._option].kind.holds:
            return recipe.arguments()
        return replace(self._arguments, **{self._option: getattr(recipe.parameters, self._option)})

    def _scorer(self, at: Callable[[int], tuple[Recipe, Any]], cv: int | None, seed: int, settings: Settings) -> Score:
        if not cv and "folds" in self.recipe.given():
            raise InputError("folds says how cross-validation splits the samples; give --cv K too")
        if cv and not self.recipe.declaration.predictor:
            raise InputError("--cv needs a model that predicts targets from samples")
        rows = validation.split_rows(self.recipe, self.data, cv, seed) if cv else []

        @cache
        def split(fold: int) -> tuple[FoldSolver, Any]:
            train, test = rows[fold]
            return FoldSolver(settings, self.warm, partial(self.data.take, train)), self.data.take(test)

        def score(fold: int, step: int) -> validation.HeldOut | None:
            sequel, test = split(fold)
            recipe, arguments = at(step)
            arguments = arguments.resized(self.data.X.shape[0], len(rows[fold][0]))
            with machine.using(1):  # BLAS's threads would spin on after each score, and slow the next solve
                result = self._solve(sequel, sequel.problem(recipe, arguments, self.parameter))
                return validation.held_out(recipe, arguments, result, test)

        return score

    def _solve(self, refitter: Refitter, problem: Problem) -> Result:
        self._running = refitter
        if self.interrupted:
            refitter.interrupt()
        return refitter.solve(problem)

    def _default_ends(self) -> tuple[float, float]:
        ends = self.axis.ends
        if ends is None:
            raise InputError(f"{self.parameter} has no default grid; give --values, or --from and --to")
        return ends(self._build, self._solve_for_ends) if callable(ends) else ends

    def _build(self, **changes: Any) -> Problem:
        return self.recipe.build(self.data, None, replace(self._arguments, **changes))

    def _solve_for_ends(self, problem: Problem) -> Result:
        plain = problem._with(
            concave=None, hooks=ModelHooks(), structure=replace(problem.structure, is_bounded_below=False)
        )
        settings = Settings(tol=ENDS_TOL, threads=self.settings.threads, time_limit=self.settings.time_limit)
        result = self._solve(Refitter(settings), plain)
        if result.status == "time_limit":
            raise InputError(
                "the time limit ended the search for the ends of the grid; raise it, or give --from and --to"
            )
        return result


def chosen(steps: Sequence[Step], axis: Axis, cv: int | None = None) -> int:
    """The step of least validation score or, without one, the last that was solved.

    With the number of folds `cv`, it is the simplest step whose score is within one standard error of the least.
    """
    score = axis.score or ""
    scored = [k for k, step in enumerate(steps) if step.solved and score in step.cv]
    if not scored:
        return max(range(len(steps)), key=lambda k: (steps[k].solved, k))
    best = min(scored, key=lambda k: steps[k].cv[score])
    if cv is None:
        return best
    limit = steps[best].cv[score] + steps[best].cv[f"{score}_std"] / np.sqrt(cv - 1)
    near = [k for k in scored if steps[k].cv[score] <= limit]
    return min(near, key=lambda k: -steps[k].value if axis.is_penalty else steps[k].cv["density"])
