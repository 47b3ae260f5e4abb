"""Runs the rows of a published table as a batch, as the paper does, with our defaults, and by the paper's baseline."""

from __future__ import annotations

import logging
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any, NamedTuple

from pmmcli.core.errors import InputError
from pmmcli.core.options import declared
from pmmcli.core.settings import Settings
from pmmcli.core.status import SOLVED
from pmmcli.formats.config import Config
from pmmcli.workflows.batch.folder import Folder
from pmmcli.workflows.batch.planning import plan
from pmmcli.workflows.batch.runner import Batch, Summary
from pmmcli.workflows.batch.sweep import Sweep
from pmmcli.workflows.papers import paths
from pmmcli.workflows.papers.tables import Row, Table
from pmmcli.workflows.signals import Signals

COMPRESSION = re.compile(r"\.(gz|bz2|xz)$")
COUNTS = ("pmm", "ssn", "interior")  # the outer and Newton counts
AGREEMENT = 0.3  # of a published count
CHECKPOINT_SECONDS = 60.0
BASELINE_SECONDS = 60.0


class Comparison(NamedTuple):
    row: Row
    ours: dict[str, dict[str, Any]]  # the status and the figures, for "preset", "default" and the baseline

    @property
    def is_solved(self) -> bool:
        return all(self.ours[run]["status"] in SOLVED for run in ("preset", "default"))

    @property
    def counts_agree(self) -> bool | None:
        """None if the paper gives no counts."""
        preset = self.ours["preset"]
        published = {name: count for name, count in self.row.figures.items() if name in COUNTS}
        if not published:
            return None
        is_near = (abs(preset[name] - count) <= AGREEMENT * count for name, count in published.items())
        return preset["status"] in SOLVED and all(is_near)


def files_in(folder: str) -> dict[str, str]:
    """Their paths, at any depth, by their names in lower case and without a suffix of compression."""
    if not os.path.isdir(folder):
        raise InputError("this is not a folder; --data takes the one that holds the data sets", file=folder)
    paths = sorted((path for path in Path(folder).rglob("*") if path.is_file()), reverse=True)
    return {COMPRESSION.sub("", path.name.lower()): os.path.abspath(path) for path in paths}


def lacking(row: Row, files: Mapping[str, str]) -> list[str]:
    return [name for name in row.data.files.values() if name.lower() not in files]


def reproduce(
    table: Table,
    rows: Sequence[Row],
    files: Mapping[str, str],
    folder: Folder,
    limits: Mapping[str, Any],
    signals: Signals,
) -> Iterator[Comparison]:
    """A row that the folder already holds is not solved again."""
    folder.create()
    read: set[str] = set()
    for row in rows:
        with _without_warnings() if read & {*row.data.files.values()} else nullcontext():
            if "points" in row.varied:
                ours = paths.timed_paths(row, _sweep(table, row, files, limits), folder, signals)
            else:
                ours = _solves(table, row, files, folder, limits, signals)
        read.update(row.data.files.values())
        if signals.received:
            return
        yield Comparison(row, ours)


@contextmanager
def _without_warnings() -> Iterator[None]:
    """An earlier row has given those about its files."""
    logger = logging.getLogger("pmmcli.formats")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(level)


def _solves(
    table: Table, row: Row, files: Mapping[str, str], folder: Folder, limits: Mapping[str, Any], signals: Signals
) -> dict[str, dict[str, Any]]:
    sweeps: dict[tuple[str, ...], Sweep] = {("preset", "default"): _sweep(table, row, files, limits)}
    if table.baseline:
        baseline = table.as_published | {"method": table.baseline, "linear_solver": "auto"}
        sweeps[table.baseline,] = _sweep(table, row, files, {"time_limit": BASELINE_SECONDS, **limits}, baseline)
    found: dict[str, Summary] = {}
    for runs, sweep in sweeps.items():
        folder.keep_plan(f"{table.name} {row.label}" + ("" if "preset" in runs else " baseline"), sweep)
        batch = Batch(sweep, folder, 1, False, CHECKPOINT_SECONDS)
        tasks = dict(zip(runs, sweep.tasks(), strict=True))
        summaries = {task.name: record.summary for task in tasks.values() if (record := batch.finished(task))}
        pending = [task for task in tasks.values() if task.name not in summaries]
        summaries |= {task.name: summary for task, summary in batch.run(pending, signals)}
        if signals.received:
            return {}
        found |= {run: summaries[task.name] for run, task in tasks.items()}
    verified = [found["default"]] * (found["default"]["status"] in SOLVED)
    verified += [summary for summary in found.values() if summary.get("full_test")]
    return {
        run: _figures(row, summary, verified[0]["objective"] if verified else None) for run, summary in found.items()
    }


def _sweep(
    table: Table,
    row: Row,
    files: Mapping[str, str],
    limits: Mapping[str, Any],
    baseline: Mapping[str, str] | None = None,
) -> Sweep:
    """Its tasks are the preset and the default, or else the baseline."""
    located = {key: files[name.lower()] for key, name in row.data.files.items()}
    inputs = [located.pop("input")] if located else []
    fixed = table.fixed | row.data.fixed | located
    grid: dict[str, Any] = {name: [value] for name, value in row.varied.items() if name not in paths.GRID}
    defaults = {name: getattr(Settings(), name) for name in table.as_published}
    runs = [baseline] if baseline else [table.as_published, defaults]
    grid[",".join(table.as_published)] = [list(run.values()) for run in runs]
    solver = {name: fixed.pop(name) for name in declared(Settings) if name in fixed}
    config = Config(values={"model": table.model, "params": fixed, "solver": solver, "grid": grid})
    return plan(config, inputs, {"model": None, "params": {}, "solver": limits}, {})


def _figures(row: Row, summary: Summary, optimum: float | None) -> dict[str, Any]:
    found = summary.get("iterations", {}) | summary.get("outputs", {}) | {"objective": summary["objective"]}
    found["seconds"] = summary.get("seconds", {}).get("solve")
    own = {name: summary[name] for name in ("status", "message", "method", "objective")}
    own["error"] = paths.error(summary["objective"], optimum)
    if summary["method"] in found:  # the count of a method that has its own
        own[summary["method"]] = found[summary["method"]]
    return own | {name: found.get(name) for name in row.figures}
