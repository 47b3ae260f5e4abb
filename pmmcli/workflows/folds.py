"""The folds of a cross-validated path, shared out among this process and its helpers."""

from __future__ import annotations

import multiprocessing
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from pmmcli.core.errors import InputError
from pmmcli.linalg import machine
from pmmcli.workflows.validation import HeldOut
from pmmcli.workflows.workers import Death, Worker

AHEAD = 16  # steps, by which a helper may lead

Score = Callable[[int, int], HeldOut | None]  # of a fold at a step


def processes(folds: int, threads: int) -> int:
    """How many can share the folds and the fit on all samples. Forking is safe on Linux only."""
    may_fork = sys.platform == "linux" and not multiprocessing.current_process().daemon
    return min(threads, folds + 1) if may_fork else 1


class Folds:
    """Each fold stays with one process, which keeps its warm start. Those of a helper that dies come back to us."""

    def __init__(self, score: Score, count: int, steps: int, processes: int) -> None:
        self._score = score
        self._count = count
        self._steps = steps
        self._is_stopped = False
        self._helpers: list[tuple[Worker, range]] = []
        for first in range(processes - 1):  # the last share is ours, and the smallest
            with suppress(OSError):
                self._start(range(first, count, processes), processes)

    def scores(self, step: int) -> list[HeldOut | None]:
        """The steps must be asked for in order."""
        theirs = {fold for _, share in self._helpers for fold in share}
        found = {fold: self._score(fold, step) for fold in range(self._count) if fold not in theirs}
        for worker, share in list(self._helpers):
            found |= zip(share, self._answer(worker, share, step))
        return [found[fold] for fold in range(self._count)]

    def stop(self) -> None:
        """Safe in a signal handler."""
        self._is_stopped = True
        for worker, _ in self._helpers:
            worker.process.kill()

    def close(self) -> None:
        self.stop()
        for worker, _ in self._helpers:
            worker.dismiss()

    def _start(self, share: range, processes: int) -> None:
        def work(step: int, _: Any) -> list[HeldOut | None] | InputError:
            machine.share_memory(processes)
            try:
                return [self._score(fold, step) for fold in share]
            except InputError as error:
                return error

        worker = Worker(work)
        self._helpers.append((worker, share))
        for step in range(min(AHEAD, self._steps)):
            worker.pipe.send(step)

    def _answer(self, worker: Worker, share: range, step: int) -> Sequence[HeldOut | None]:
        answer = worker.answer()[0]
        if isinstance(answer, InputError):
            raise answer
        if isinstance(answer, Death):
            self._helpers.remove((worker, share))
            worker.dismiss()
            return [None if self._is_stopped else self._score(fold, step) for fold in share]
        if step + AHEAD < self._steps:
            with suppress(OSError):  # a dead helper is found at the next step
                worker.pipe.send(step + AHEAD)
        return answer
