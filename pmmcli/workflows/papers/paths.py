"""A row of Table 5 of [RISK]: one path, timed with the sieve, with warm starts alone, and cold."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from pmmcli.workflows.batch.folder import Folder, Stamp
from pmmcli.workflows.batch.sweep import Sweep, digest
from pmmcli.workflows.papers.tables import Row
from pmmcli.workflows.path import Path
from pmmcli.workflows.request import Request
from pmmcli.workflows.signals import Signals

GRID = ("from", "to", "points")  # of the l1 weight, evenly spaced
WAYS = {"sieved": ("auto", True), "warm": ("off", True), "cold": ("off", False)}  # the sieve, and warm starts


def error(objective: float | None, optimum: float | None) -> float | None:
    return abs(objective / optimum - 1) if objective is not None and optimum else None


def timed_paths(row: Row, sweep: Sweep, folder: Folder, signals: Signals) -> dict[str, dict[str, Any]]:
    """For the preset and the default. The times are means over a path, and the error is its largest."""
    first, last, points = (float(row.varied[name]) for name in GRID)
    values = np.linspace(first, last, int(points)).tolist()
    runs: dict[str, dict[str, list[dict[str, Any]]]] = {}
    for run, task in zip(("preset", "default"), sweep.tasks(), strict=True):
        runs[run] = {way: _steps(sweep.request(task), values, way, folder, signals) for way in WAYS}
    if signals.received:
        return {}
    optima = [step["objective"] if step["full_test"] else None for step in runs["default"]["sieved"]]
    return {run: _figures(ways, optima) for run, ways in runs.items()}


def _steps(request: Request, values: list[float], way: str, folder: Folder, signals: Signals) -> list[dict[str, Any]]:
    """The summaries of one path. The folder keeps them, so that it is timed once."""
    name = f"path-{digest(repr([Stamp.of(request), values, way]))[:16]}.json"
    if kept := folder.recall(name):
        return kept["steps"]
    if signals.received:
        return []
    sieve, is_warm = WAYS[way]
    route = Path(request.recipe, replace(request.settings, sieve=sieve), "l1", is_warm)
    signals.on_signal = route.interrupt
    steps = [step.result.summary() for step in route.follow(values)]
    if not signals.received:
        folder.remember(name, {"steps": steps})
    return steps


def _figures(ways: dict[str, list[dict[str, Any]]], optima: list[float | None]) -> dict[str, Any]:
    every = [step for steps in ways.values() for step in steps]
    worst = next((step for step in every if step["status"] != "optimal"), every[0])
    errors = [error(step["objective"], optimum) for steps in ways.values() for step, optimum in zip(steps, optima)]
    sieved = ways["sieved"]
    return {
        "status": worst["status"],
        "message": worst["message"],
        "method": sieved[-1]["method"],
        "objective": sieved[-1]["objective"],
        "error": max((value for value in errors if value is not None), default=None),
        "nnz": round(np.mean([step["outputs"].get("nnz", 0) for step in sieved])),
    } | {way: float(np.mean([step["seconds"]["solve"] for step in steps])) for way, steps in ways.items()}
