"""The signals with which users and schedulers end a job."""

from __future__ import annotations

import os
import signal
from collections.abc import Callable
from types import FrameType

STOPPING = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1, signal.SIGUSR2, signal.SIGXCPU)


class Signals:
    """Until `on_signal` is set there is nothing to save, and a signal exits. A second Ctrl-C always quits at once."""

    def __init__(self) -> None:
        self.received = 0
        self.on_signal: Callable[[], None] | None = None
        for number in STOPPING:
            signal.signal(number, self._handle)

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
