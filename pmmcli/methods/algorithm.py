"""The one signature of all methods and strategies, and what several of them share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pmmcli.core.monitor import Penalties
from pmmcli.core.settings import Settings
from pmmcli.methods.profile import Profile
from pmmcli.optimality.judge import Candidate, Outcome
from pmmcli.optimality.residuals import Residuals

if TYPE_CHECKING:
    from pmmcli.solver.run import Run


class Part(NamedTuple):
    """Nested solves that a strategy expects to make."""

    profile: Profile
    solves: float = 1
    method: str | None = None  # if the strategy does not leave the choice to the plan


class Estimate(NamedTuple):
    flops: float  # without those of the parts
    reason: str  # why the algorithm suits the problem
    parts: tuple[Part, ...] = ()


class Unsupported(NamedTuple):
    reason: str


class Progress(NamedTuple):
    """A row of the log from an algorithm's own measures. The point is evaluated only if the solve ends here."""

    objective: float  # as minimised
    measures: dict[str, float]
    residuals: Callable[[], Residuals] | None = None
    penalties: Penalties | None = None


Step = Progress | Candidate | Outcome  # an Outcome carries a checked certificate, or the Judge's `stationary`


class Algorithm(ABC):
    """A method generates points. A strategy solves changed problems by `Run.solve`, and maps their points back."""

    name: str
    is_strategy = False
    takes_groups = False  # whether it can solve a problem with norms or cones

    def within(self, profile: Profile, settings: Settings) -> tuple[str, ...]:
        """The strategies that a method applies by itself."""
        return ()

    @abstractmethod
    def estimate(self, profile: Profile, settings: Settings) -> Estimate | Unsupported:
        """A pure function of its arguments."""

    def is_needed(self, run: Run) -> bool:
        """Whether the stages before have left a method anything to do."""
        return True

    @abstractmethod
    def points(self, run: Run) -> Iterator[Step]:
        """The first step is the start. An algorithm that cannot get further just returns."""


class StallCounter:
    """Runs out when an error has not fallen to `gain` times its least for so many rounds."""

    def __init__(self, rounds: int, gain: float = 0.8) -> None:
        self.rounds = rounds
        self.gain = gain
        self._least = np.inf
        self._idle = 0

    def observe(self, error: float) -> None:
        self._idle += 1
        if error < self.gain * self._least:
            self._least = error
            self._idle = 0

    @property
    def is_over(self) -> bool:
        return self._idle > self.rounds
