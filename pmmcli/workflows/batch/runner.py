"""Runs those tasks of a sweep that its folder does not hold yet."""

from __future__ import annotations

import logging
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from pmmcli.core.errors import InputError
from pmmcli.core.problem import Problem
from pmmcli.core.result import Result, strict
from pmmcli.core.settings import Settings
from pmmcli.core.status import ANSWERED, SOLVED
from pmmcli.formats.source import Source
from pmmcli.linalg import machine
from pmmcli.solver import Solver
from pmmcli.workflows import validation, workers
from pmmcli.workflows.batch.folder import Folder, Record, Stamp
from pmmcli.workflows.batch.sweep import Sweep, Task
from pmmcli.workflows.predict import Fit
from pmmcli.workflows.request import Request
from pmmcli.workflows.sequence import Refitter
from pmmcli.workflows.signals import Signals

log = logging.getLogger(__name__)
WORTH_RESUMING = 1.0  # seconds
Summary = dict[str, Any]


def labelled(task: Task, summary: Summary) -> Summary:
    return {"task": task.name, "grid": task.point} | summary


def without_result(status: str, request: Request | None, message: str = "") -> Summary:
    """The summary of a task that has no solution file."""
    summary: Summary = {"status": status, "objective": None, "method": None, "message": message}
    if request:
        recipe = request.recipe
        summary |= {"input": recipe.input, "model": recipe.model, "params": recipe.given()}
    return summary


class Batch:
    def __init__(self, sweep: Sweep, folder: Folder, jobs: int, retry: bool, checkpoint_every: float) -> None:
        self.sweep = sweep
        self.folder = folder
        self.retry = retry
        self.checkpoint_every = checkpoint_every
        self.jobs = min(jobs, machine.cores())
        if self.jobs < jobs:
            log.warning("--jobs %d is more than the %d cores that are allowed, so %d run", jobs, self.jobs, self.jobs)
        self._key: tuple[Any, ...] = ()
        self._data: Any = None  # what a worker read last

    def finished(self, task: Task) -> Record | None:
        if not self.folder.has_trace(task.name):
            return None
        stamp = Stamp.of(self.sweep.request(task))
        record = self.folder.record(task.name, stamp)
        return record if record and record.settles(stamp, self.retry) else None

    def would_replace(self, task: Task) -> bool:
        """Whether the folder holds an answer for a task that is not finished, since that has changed."""
        record = self.folder.record(task.name) if self.folder.has_trace(task.name) else None
        return bool(record and record.summary["status"] in ANSWERED)

    def run(self, tasks: Sequence[Task], signals: Signals) -> Iterator[tuple[Task, Summary]]:
        """Tasks that read the same data follow each other, so that no worker reads it twice."""
        self.jobs = max(1, min(self.jobs, len(tasks)))
        options = {f"params.{name}" for name in self.sweep.reading_options()} | {"model"}
        ordered = sorted(
            tasks, key=lambda task: (task.input or "", [str(v) for k, v in task.point.items() if k in options])
        )
        for task, answer in workers.run(self._attempt, ordered, self.jobs, signals):
            if isinstance(answer, InputError):
                raise answer
            if isinstance(answer, workers.Death):
                request = self.sweep.request(task)
                stopped = answer.was_stopped or signals.received
                answer = without_result("interrupted", request) if stopped else self._failed(task, request, str(answer))
            yield task, answer

    def _attempt(self, task: Task, signals: Signals) -> Summary | InputError:
        """In a worker. A folder that cannot be written ends the batch, so that error is the answer."""
        if record := self.finished(task):  # by another job, in the meantime
            return record.summary
        machine.share_memory(self.jobs)
        request = self.sweep.request(task)
        stamp = Stamp.of(request)
        try:
            try:
                result = self._solve(task, request, stamp, signals)
                scores = self._scores(request, result, signals)
            except Exception as error:
                return self._failed(task, request, _cause(error))
            if scores is None:  # the next run goes on from this point, and scores it
                self.folder.save_checkpoint(task.name, stamp, result)
                return without_result("interrupted", request)
            summary = strict(result.summary() | scores)
            self.folder.save(task.name, stamp, result, summary)
        except InputError as error:
            return error
        return summary

    def _solve(self, task: Task, request: Request, stamp: Stamp, signals: Signals) -> Result:
        started = time.perf_counter()
        saved = 0.0
        signals.on_signal = None
        problem = self._problem(request, stamp)
        read = time.perf_counter() - started
        start = self.folder.resume_point(task.name, stamp, min(self.checkpoint_every, WORTH_RESUMING))

        solver = Solver(problem, **vars(self._settings(request)))

        def checkpoint(row: dict[str, Any]) -> None:
            nonlocal saved
            if row["iteration"] and row["seconds"] > saved + self.checkpoint_every:
                began = time.perf_counter()
                try:
                    self.folder.save_checkpoint(task.name, stamp, solver.snapshot())
                except InputError as error:
                    log.warning("%s", error)
                saved = row["seconds"] + time.perf_counter() - began

        signals.on_signal = solver.interrupt
        if start:
            log.info("%s goes on from its saved point", task.name)
        result = solver.solve(start, checkpoint)
        result.seconds |= {"read": read, "total": time.perf_counter() - started}
        return result

    def _settings(self, request: Request) -> Settings:
        share = max(1, machine.cores() // self.jobs)
        return replace(request.settings, threads=min(request.settings.threads or machine.usual_threads(), share))

    def _scores(self, request: Request, result: Result, signals: Signals) -> Summary | None:
        """Held-out scores, or None if a signal came first."""
        cv, seed, test = vars(request.scoring).values()
        if result.status not in SOLVED or not (cv or test):
            return {}
        scores = {}
        if test:
            fit = Fit.of(result)
            samples = fit.read(Source(test), {})
            if samples.y is None:
                raise InputError("it has no target, so there is nothing to score", file=test)
            scores["test"] = fit.scores(samples, fit.values(samples.X, samples.offset))
        if cv:
            refitter = Refitter(self._settings(request))
            signals.on_signal = refitter.interrupt
            recipe = request.recipe
            folds = []
            for train, held in validation.splits(recipe, self._data[0], cv, seed):
                if signals.received:
                    return None
                arguments = recipe.arguments().resized(self._data[0].X.shape[0], train.X.shape[0])
                fitted = refitter.solve(recipe.build(train, None, arguments))
                folds.append(validation.held_out(recipe, arguments, fitted, held))
            if None in folds and not signals.received:
                raise InputError("a fold of the cross-validation was not solved; pmm path --cv shows why")
            if None in folds:
                return None
            scores["cv"] = validation.across_folds([fold for fold in folds if fold])
        return scores

    def _problem(self, request: Request, stamp: Stamp) -> Problem:
        if (key := (*request.recipe.data_key(), stamp.inputs)) != self._key:
            self._key = ()
            self._data = None  # two inputs are never in memory at once
            self._data = request.recipe.read()
            self._key = key
        return request.recipe.build(*self._data)

    def _failed(self, task: Task, request: Request, cause: str) -> Summary:
        summary = without_result("failed", request, cause)
        self.folder.save_failure(task.name, Stamp.of(request), summary)
        return summary


def _cause(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "out of memory"
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
