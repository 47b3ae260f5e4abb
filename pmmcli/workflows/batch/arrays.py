"""Which tasks belong to this element of a job array."""

from __future__ import annotations

import json
import logging
import re
from collections.abc import Mapping
from dataclasses import asdict
from typing import NamedTuple

from pmmcli.core.errors import InputError, quoted
from pmmcli.workflows.batch.folder import Folder
from pmmcli.workflows.batch.sweep import Sweep, digest

log = logging.getLogger(__name__)

# The index, and then the first, last, step and count of the array, as far as each scheduler tells them.
VARIABLES = [
    tuple(f"SLURM_ARRAY_TASK_{name}" for name in ("ID", "MIN", "MAX", "STEP", "COUNT")),
    ("SGE_TASK_ID", "SGE_TASK_FIRST", "SGE_TASK_LAST", "SGE_TASK_STEPSIZE", ""),
    ("LSB_JOBINDEX", "", "LSB_JOBINDEX_END", "LSB_JOBINDEX_STEP", ""),
    ("PBS_ARRAY_INDEX", "", "", "", ""),
    ("PBS_ARRAYID", "", "", "", ""),
]


class Element(NamedTuple):
    number: int
    first: int | None
    last: int | None
    step: int | None
    size: int | None

    def indices(self) -> range | None:
        """Those of the whole array, if the environment fixes them. LSF's are taken to start as early as they can."""
        if self.last is None:
            return None
        step = self.step or 1
        first = (self.number - 1) % step + 1 if self.first is None else self.first
        indices = range(first, self.last + 1, max(self.last - first, 1) if self.size == 2 else step)
        return indices if self.size in (None, len(indices)) and self.number in indices else None

    def repeats_part_of(self, earlier: range) -> bool:
        """An array that starts like the earlier one and has no gaps is a new division of the whole sweep."""
        own = self.indices()
        divides_anew = self.first is not None and own is not None and len(own) > 1 and own[:2] == earlier[:2]
        inside = all(index in earlier for index in (self.number, self.first, self.last) if index is not None)
        return inside and not divides_anew


def element(environment: Mapping[str, str]) -> Element | None:
    for names in VARIABLES:
        index, *shape = (int(text) if (text := environment.get(name, "")).isdecimal() else None for name in names)
        if index is not None and (index or names[0] != "LSB_JOBINDEX"):
            return Element(index, *shape)
    return None


def shard(text: str) -> slice:
    """N/N is 0/N, so that counting from 0 and from 1 both cover the sweep."""
    found = re.fullmatch(r"(\d{1,9})/(\d{1,9})", text.strip())
    if not found or not 0 <= int(found[1]) <= int(found[2]) > 0:
        raise InputError(f"--shard takes I/N, with I from 1 to N or from 0 to N - 1, not {quoted(text)}")
    return slice((int(found[1]) - 1) % int(found[2]), None, int(found[2]))


def rank(environment: Mapping[str, str]) -> slice:
    """The share of this process among those that one srun has started."""
    number, count = (environment.get(name, "") for name in ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS"))
    is_parallel = number.isdecimal() and count.isdecimal() and "SLURM_PTY_PORT" not in environment
    return slice(int(number), None, int(count)) if is_parallel else slice(0, None, 1)


def share(element: Element, folder: Folder, sweep: Sweep, remember: bool = True) -> slice:
    """The folder remembers each sweep's array, so that an index which is submitted again keeps its tasks."""
    tasks = sweep.size
    name = f"array-{digest(json.dumps(asdict(sweep), sort_keys=True))[:16]}.json"
    stored = folder.recall(name) or (folder.recall("array.json") if len(folder.plans()) == 1 else None)
    indices = element.indices()
    if stored and element.repeats_part_of(earlier := range(*stored["indices"])):
        indices = earlier
    elif indices and remember:
        folder.remember(name, {"indices": [indices.start, indices.stop, indices.step]})
    if indices:
        return slice(indices.index(element.number), None, len(indices))
    if element.last is not None:
        raise InputError(
            "the array's indices are not evenly spaced, so no element can tell its share; give --shard I/N"
        )
    log.warning(
        "the scheduler does not tell the array's size, so it needs %d consecutive indices; or give --shard", tasks
    )
    return slice(element.number % tasks, None, tasks)
