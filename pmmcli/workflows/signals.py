"""The signals with which users and schedulers end a job."""

from __future__ import annotations

import os
import signal
from collections.abc import Callable
from types import FrameType

NAMES = ("SIGINT", "SIGTERM", "SIGUSR1", "SIGUSR2", "SIGXCPU")
STOPPING = tuple(getattr(signal, name) for name in NAMES if hasattr(signal, name))


class Signals:
    """Until `on_signal` is set there is nothing to save, and a signal exits. A second Ctrl-C always quits at once."""

    def __init__(self) -> None:
        self.received = 0
        self.on_signal: Callable[[], None] | None = None
        for number in STOPPING:
            signal.signal(number, self._handle)
        if "SGE_TASK_ID" in os.environ:  # Grid Engine sends USR1 before a mere suspension, and USR2 before the end
            signal.signal(signal.SIGUSR1, signal.SIG_IGN)

    @property
    def exit_code(self) -> int:
        return 128 + self.received

    def _handle(self, number: int, frame: FrameType | None) -> None:
        if self.received and number == signal.SIGINT:
            os._exit(128 + number)
        self.received = self.received or number
        if self.on_signal is None:
            raise SystemExit(self.exit_code)
        self.on_signal()
