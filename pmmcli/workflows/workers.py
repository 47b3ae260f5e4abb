"""Worker processes. A task that crashes takes one worker with it, and nothing else."""

from __future__ import annotations

import ctypes
import multiprocessing
import os
import signal
import sys
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from typing import Any, NamedTuple, TypeVar

from pmmcli.workflows.signals import STOPPING, Signals

Item = TypeVar("Item")
Work = Callable[[Any, Signals], Any]


class Death(NamedTuple):
    """Stands for the answer of a worker that ended without giving one."""

    code: int

    @property
    def was_stopped(self) -> bool:
        return self.code - 128 in STOPPING or -self.code in STOPPING

    def __str__(self) -> str:
        if self.code == -signal.SIGKILL:
            return "its process was killed, most likely for lack of memory"
        how = signal.strsignal(-self.code) if self.code < 0 else f"exit code {self.code}"
        return f"its process crashed ({how})"


class Worker:
    def __init__(self, work: Work) -> None:
        context = multiprocessing.get_context("fork")
        self.pipe, theirs = context.Pipe()
        self.process = context.Process(target=_serve, args=(work, theirs, self.pipe, os.getpid()))
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, STOPPING)  # until the child has handlers of its own
        try:
            with warnings.catch_warnings(action="ignore"):
                self.process.start()
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        theirs.close()

    def answer(self) -> tuple[Any, bool]:
        """The answer, and whether the worker can take more."""
        try:
            return self.pipe.recv()
        except (EOFError, OSError):
            self.process.join()
            return Death(self.process.exitcode or 0), False

    def dismiss(self) -> None:
        with suppress(OSError):
            self.pipe.send(None)
        self.process.join()
        self.pipe.close()


def _serve(work: Work, pipe: Connection, parent_end: Connection, parent: int) -> None:
    parent_end.close()
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(1, signal.SIGKILL)  # PR_SET_PDEATHSIG: no worker outlives its parent
    signals = Signals()
    signal.pthread_sigmask(signal.SIG_UNBLOCK, STOPPING)
    with suppress(EOFError, BrokenPipeError):
        while os.getppid() == parent and not signals.received and (item := pipe.recv()) is not None:
            pipe.send((work(item, signals), not signals.received))


def run(work: Work, items: Iterable[Item], jobs: int, signals: Signals) -> Iterator[tuple[Item, Any]]:
    """Each item with its answer, as they finish. After a signal, running tasks are told to stop and no more start."""
    waiting = deque(items)
    idle = list[Worker]()
    busy: dict[Any, tuple[Worker, Item]] = {}

    def stop() -> None:
        for worker, _ in list(busy.values()):
            # Not TERM, which METIS takes for an error of its own.
            if worker.process.is_alive() and worker.process.pid:
                os.kill(worker.process.pid, signal.SIGUSR2)

    signals.on_signal = stop
    try:
        while busy or (waiting and not signals.received):
            while waiting and len(busy) < jobs and not signals.received:
                worker = idle.pop() if idle else Worker(work)
                busy[worker.pipe] = worker, waiting.popleft()
                with suppress(OSError):  # a dead worker is found below
                    worker.pipe.send(busy[worker.pipe][1])
            if signals.received:
                stop()
            for pipe in wait(list(busy)):
                worker, item = busy.pop(pipe)
                answer, usable = worker.answer()
                idle.append(worker) if usable else worker.dismiss()
                yield item, answer
    finally:
        stop()
        for worker in [*idle, *(worker for worker, _ in busy.values())]:
            worker.dismiss()
