"""Runs the rows of a published table as a batch, once as the paper does and once with our defaults."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from pmmcli.core.errors import InputError
from pmmcli.core.options import declared
from pmmcli.core.settings import Settings
from pmmcli.core.status import SOLVED
from pmmcli.formats.config import Config
from pmmcli.workflows.batch.folder import Folder
from pmmcli.workflows.batch.runner import Batch, Summary
from pmmcli.workflows.batch.sweep import Sweep, plan
from pmmcli.workflows.papers.tables import Row, Table
from pmmcli.workflows.signals import Signals

COMPRESSION = re.compile(r"\.(gz|bz2|xz)$")
COUNTS = ("pmm", "ssn", "interior")  # the outer and Newton counts
AGREEMENT = 0.3  # of a published count
CHECKPOINT_SECONDS = 60.0


class Comparison(NamedTuple):
    row: Row
    ours: dict[str, dict[str, Any]]  # the status and the figures, for "preset" and for "default"

    @property
    def is_solved(self) -> bool:
        return all(run["status"] in SOLVED for run in self.ours.values())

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
    for row in rows:
        sweep = _sweep(table, row, files, limits)
        folder.keep_plan(f"{table.name} {row.label}", sweep)
        batch = Batch(sweep, folder, 1, False, CHECKPOINT_SECONDS)
        tasks = dict(zip(("preset", "default"), sweep.tasks(), strict=True))
        summaries = {task.name: record.summary for task in tasks.values() if (record := batch.finished(task))}
        pending = [task for task in tasks.values() if task.name not in summaries]
        summaries |= {task.name: summary for task, summary in batch.run(pending, signals)}
        if signals.received:
            return
        yield Comparison(row, {run: _figures(row, summaries[task.name]) for run, task in tasks.items()})


def _sweep(table: Table, row: Row, files: Mapping[str, str], limits: Mapping[str, Any]) -> Sweep:
    paths = {key: files[name.lower()] for key, name in row.data.files.items()}
    inputs = [paths.pop("input")] if paths else []
    fixed = table.fixed | row.data.fixed | paths
    grid: dict[str, Any] = {name: [value] for name, value in row.varied.items()}
    defaults = [getattr(Settings(), name) for name in table.as_published]
    grid[",".join(table.as_published)] = [list(table.as_published.values()), defaults]
    solver = {name: fixed.pop(name) for name in declared(Settings) if name in fixed}
    config = Config(values={"model": table.model, "params": fixed, "solver": solver, "grid": grid})
    return plan(config, inputs, {"model": None, "params": {}, "solver": limits}, {})


def _figures(row: Row, summary: Summary) -> dict[str, Any]:
    found = summary.get("iterations", {}) | summary.get("outputs", {}) | {"objective": summary["objective"]}
    found["seconds"] = summary.get("seconds", {}).get("solve")
    return {name: summary[name] for name in ("status", "message")} | {name: found.get(name) for name in row.figures}
