"""A batch's folder. Every file is renamed into place and nothing is locked, so any number of jobs can share it.

NAME.h5                      the solution of a task
.pmm/plans/*.json            the sweeps that were started here
.pmm/failures/NAME.json      why a task has no solution
.pmm/checkpoints/NAME.h5     the best point so far of a long solve
.pmm/array-*.json            the shape of the latest job array of each sweep
"""

from __future__ import annotations

import json
import os
import time
from contextlib import suppress
from dataclasses import asdict
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from pmmcli.core.errors import InputError, NewerFormat
from pmmcli.core.options import changed
from pmmcli.core.point import Point
from pmmcli.core.result import Result
from pmmcli.core.status import ANSWERED
from pmmcli.formats import containers, output, solution
from pmmcli.formats.source import Source, checksum
from pmmcli.workflows.batch.sweep import Sweep, digest
from pmmcli.workflows.request import Request, Scoring

LIMITS = ("time_limit", "max_iter", "memory_limit")
ABANDONED_AFTER = 3600  # seconds, for a half-written file


class Stamp(NamedTuple):
    """Digests of all that a result depends on. Defaults are left out, so a new setting outdates nothing."""

    settings: str
    limits: str
    inputs: str | None

    @classmethod
    def of(cls, request: Request, with_inputs: bool = True) -> Stamp:
        recipe = request.recipe
        settings = changed(request.settings)
        limits = {name: settings.pop(name, None) for name in LIMITS}
        settings.pop("threads", None)
        files = recipe.files()
        params = changed(recipe.parameters) | changed(recipe.options) | dict.fromkeys(files, "file")
        scoring = request.scoring
        settings |= {"cv": [scoring.cv, scoring.seed]} if scoring.cv else {}
        settings |= {"test": "file"} if scoring.test else {}
        paths = [recipe.input, *files.values(), scoring.test]
        if with_inputs and recipe.reading.follow_links:
            paths += [linked for path in paths if path for linked in containers.linked_files(path)]
        inputs = [_checksum(path, *_version(path)) for path in paths if path and with_inputs]
        problem = json.dumps([recipe.model, params, changed(recipe.reading), settings], sort_keys=True)
        texts = problem, json.dumps(limits, sort_keys=True), " ".join(inputs)
        first, second, third = (digest(text)[:16] for text in texts)
        return cls(first, second, third if inputs else None)

    def covers(self, other: Stamp | None) -> bool:
        """Whether a record with the other stamp is about this very problem."""
        return other is not None and self.settings == other.settings and self.inputs in (None, other.inputs)


def _version(path: str) -> tuple[int, ...]:
    try:
        status = os.stat(path)
    except OSError:
        return ()
    return status.st_ino, status.st_size, status.st_mtime_ns


@lru_cache(maxsize=4096)
def _checksum(path: str, *version: int) -> str:
    try:
        return checksum(path)
    except OSError:
        return "unreadable"


class Record(NamedTuple):
    summary: dict[str, Any]
    stamp: Stamp | None

    def settles(self, stamp: Stamp, retry: bool = False) -> bool:
        """Whether the task need not run. Other limits only matter to a task that gave no answer."""
        if not stamp.covers(self.stamp) or self.summary["status"] == "interrupted":
            return False
        return self.summary["status"] in ANSWERED or (not retry and stamp.limits == (self.stamp or stamp).limits)


class Folder:
    def __init__(self, path: str) -> None:
        self.path = Path(path)
        self.own = self.path / ".pmm"

    def create(self) -> None:
        try:
            for name in ("plans", "failures", "checkpoints", "logs"):
                (self.own / name).mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise output.unwritable(self.path, error) from None
        output.require_writable(self.path / "probe")

    def tidy(self) -> None:
        """Removes what killed jobs left half-written."""
        for folder in (self.path, self.own / "checkpoints"):
            for path in folder.glob(f".*{output.PARTIAL}"):
                with suppress(OSError):
                    if path.stat().st_mtime < time.time() - ABANDONED_AFTER:
                        path.unlink()

    def remember(self, name: str, value: dict[str, Any]) -> None:
        if self.recall(name) != (value := json.loads(json.dumps({"version": 1} | value))):
            output.write(self.own / name, json.dumps(value).encode())

    def recall(self, name: str) -> dict[str, Any] | None:
        try:
            value = json.loads((self.own / name).read_bytes())
        except (OSError, ValueError):
            return None
        if not isinstance(value, dict) or value.get("version") != 1:
            raise NewerFormat("it was written by a newer pmm; upgrade pmm", file=self.own / name)
        return value

    def keep_plan(self, identity: str, sweep: Sweep) -> None:
        self.remember(f"plans/{digest(identity)[:16]}.json", {"sweep": asdict(sweep)})

    def plans(self) -> list[Sweep]:
        """The oldest comes first."""
        paths = sorted((self.own / "plans").glob("*.json"), key=lambda path: path.stat().st_mtime)
        plans = [plan["sweep"] for path in paths if (plan := self.recall(f"plans/{path.name}"))]
        return [Sweep(**plan | {"scoring": Scoring(**plan.get("scoring", {}))}) for plan in plans]

    def solution(self, name: str) -> Path:
        return self.path / f"{name}.h5"

    def checkpoint(self, name: str) -> Path:
        return self.own / "checkpoints" / f"{name}.h5"

    def has_trace(self, name: str) -> bool:
        return os.path.exists(f"{self.path}/{name}.h5") or os.path.exists(f"{self.own}/failures/{name}.json")

    def record(self, name: str, stamp: Stamp | None = None) -> Record | None:
        """The solution's or the failure's, whichever says more about the task with this stamp."""
        solved = _record_in(self.solution(name))
        if solved and (stamp is None or solved.settles(stamp)):
            return solved
        failure = self.recall(f"failures/{name}.json")
        failed = failure and Record(failure["summary"], Stamp(*failure["stamp"]))
        return failed if failed and (not solved or (stamp and stamp.covers(failed.stamp))) else solved

    def resume_point(self, name: str, stamp: Stamp, worth: float) -> Point | None:
        """A solve that stalled or had run for under `worth` seconds starts afresh, and so ends on the same digits."""
        for path in (self.checkpoint(name), self.solution(name)):
            record = _record_in(path)
            if record and stamp.covers(record.stamp) and record.summary["status"] != "stalled":
                started = any(record.summary["iterations"].values()) and record.summary["seconds"]["solve"] >= worth
                return solution.read(path).point if started else None
        return None

    def save_checkpoint(self, name: str, stamp: Stamp, result: Result) -> None:
        output.write(self.checkpoint(name), solution.as_hdf5(result, {"task": name, "stamp": json.dumps(stamp)}))

    def save(self, name: str, stamp: Stamp, result: Result, summary: dict[str, Any]) -> None:
        """A point without an answer never replaces an answer, whether outdated or just found by another job."""
        existing = None if result.status in ANSWERED else _record_in(self.solution(name))
        has_answer = existing and existing.summary["status"] in ANSWERED
        if existing and has_answer and (result.status == "interrupted" or stamp.covers(existing.stamp)):
            return self.save_checkpoint(name, stamp, result)
        attributes = {"task": name, "stamp": json.dumps(stamp), "summary": solution.summary_text(summary)}
        output.write(self.solution(name), solution.as_hdf5(result, attributes))
        for path in (self.checkpoint(name), self.own / "failures" / f"{name}.json"):
            with suppress(OSError):
                path.unlink()

    def save_failure(self, name: str, stamp: Stamp, summary: dict[str, Any]) -> None:
        self.remember(f"failures/{name}.json", {"summary": summary, "stamp": stamp})


def _record_in(path: Path) -> Record | None:
    if not path.is_file():
        return None
    try:
        with containers.opened(Source(path)) as file:
            containers.require_format(file, "pmm-solution", [1])
            stamp = file.attribute("stamp")
            return Record(json.loads(file.attribute("summary")), Stamp(*json.loads(stamp)) if stamp else None)
    except NewerFormat:
        raise
    except InputError:
        return None
