import json
import logging
import signal
import sys
from typing import NamedTuple

import pytest
from hypothesis import settings
from hypothesis.internal.conjecture import providers

from pmmcli import cli
from pmmcli.workflows.signals import STOPPING

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")
# Hypothesis also draws the numbers in the modules imported so far, so its examples would follow the tests' order.
providers.is_local_module_file = lambda path: False


class Outcome(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def lines(self):
        return [json.loads(line) for line in self.out.splitlines()]

    @property
    def json(self):
        (only,) = self.lines
        return only

    def refused(self, *words):
        return self.code == 2 and all(word in self.err for word in words)


@pytest.fixture
def pmm(capfd, monkeypatch, tmp_path):
    """Runs the real entry point in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    logger = logging.getLogger("pmmcli")

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["pmm", *map(str, arguments)])
        handlers = {number: signal.getsignal(number) for number in STOPPING}
        capfd.readouterr()
        try:
            with pytest.raises(SystemExit) as ending:
                cli.main()
        finally:
            logger.handlers.clear()
            logger.setLevel(logging.NOTSET)
            for number, handler in handlers.items():
                signal.signal(number, handler)
        return Outcome(ending.value.code, *capfd.readouterr())

    return run
