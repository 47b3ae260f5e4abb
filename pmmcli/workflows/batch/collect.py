"""All that a batch's folder holds, as summaries and as one table."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any

from pmmcli.core.errors import InputError
from pmmcli.core.result import strict
from pmmcli.core.status import SOLVED
from pmmcli.formats import output, solution
from pmmcli.workflows import answers
from pmmcli.workflows.batch.folder import Folder, Stamp
from pmmcli.workflows.batch.runner import Summary, labelled, without_result
from pmmcli.workflows.batch.sweep import Sweep, Task, column

SUFFIXES = (".csv", ".jsonl", ".json")
SCORES = ("cv_loss", "cv_accuracy", "test_loss", "test_accuracy")


def collect(folder: Folder, show: Sequence[str] = ()) -> list[Summary]:
    """One summary for each task of the sweeps that were started here, and for each other solution file."""
    if not folder.path.is_dir():
        raise InputError("this is not a folder; give the one that pmm batch wrote", file=folder.path)
    planned = {task.name: (sweep, task) for sweep in folder.plans() for task in sweep.tasks()}
    summaries = [labelled(task, _summary(folder, sweep, task)) for sweep, task in planned.values()]
    for name in sorted({path.stem for path in folder.path.glob("*.h5")} - planned.keys()):
        if record := folder.record(name):
            summaries.append(labelled(Task(name, None, {}), record.summary))
    if not summaries:
        raise InputError("it holds no solution files; give the folder that pmm batch wrote", file=folder.path)
    for summary in summaries if show else ():
        if summary["status"] in SOLVED:
            summary["show"] = answers.shown(solution.read(folder.solution(summary["task"])).as_result(), show)
    return summaries


def _summary(folder: Folder, sweep: Sweep, task: Task) -> Summary:
    request = stamp = None
    with suppress(InputError):  # the folder may have moved away from the files that parameters name
        request = sweep.request(task)
        request.recipe.require_files()
        stamp = Stamp.of(request, with_inputs=False)
    record = folder.record(task.name, stamp)
    if record is None:
        damaged = folder.solution(task.name).exists()
        return without_result("missing", request, "its file cannot be read" if damaged else "")
    if stamp and not stamp.covers(record.stamp):
        return without_result("outdated", request, "its file was solved with other settings; run the batch again")
    return record.summary


def flattened(summary: Summary) -> dict[str, Any]:
    """One row of the table. Parameters, residuals and counts go by their own names."""
    row: dict[str, Any] = {name: summary[name] for name in ("task", "input", "model") if name in summary}
    row |= summary.get("params") or {}
    row |= {column(key): value for key, value in summary.get("grid", {}).items()}
    row |= {name: summary.get(name) for name in ("status", "objective")}
    row |= summary.get("show", {})
    row["method_used" if "method" in row else "method"] = summary.get("method")
    row |= summary.get("residuals", {})
    row |= {f"{name}_iterations" if name == "krylov" else name: n for name, n in summary.get("iterations", {}).items()}
    row |= {f"{name}_seconds": value for name, value in summary.get("seconds", {}).items()}
    row |= {name: value for name, value in summary.get("outputs", {}).items() if name not in row}
    row |= {f"{kind}_{name}": value for kind in ("cv", "test") for name, value in summary.get(kind, {}).items()}
    row |= {f"kkt_{name}": value for name, value in summary.get("kkt", {}).items()}
    row |= {"full_test": summary["full_test"]} if "full_test" in summary else {}
    return row | {"message": summary.get("message")}


def table(summaries: Iterable[Summary]) -> tuple[list[str], Iterator[list[Any]]]:
    rows = [flattened(summary) for summary in summaries]
    header = [*dict.fromkeys(name for row in rows for name in row if name != "message"), "message"]
    return header, ([row.get(name) for name in header] for row in rows)


def write_answers(path: str, folder: Folder, summaries: list[Summary]) -> None:
    """One row for each task, with its parameters and its coefficients or weights."""
    steps = []
    for summary in summaries:
        row = flattened(summary)
        shown = [
            "task",
            "input",
            *summary.get("params", ()),
            *swept([summary]),
            "status",
            "objective",
            *SCORES,
            *summary.get("show", ()),
        ]
        result = solution.read(folder.solution(summary["task"])).as_result() if summary["status"] in SOLVED else None
        steps.append(({name: row[name] for name in shown if name in row}, result))
    answers.write_many(path, steps)


def swept(summaries: Iterable[Summary]) -> list[str]:
    return list(dict.fromkeys(column(key) for summary in summaries for key in summary["grid"]))


def write(path: str, summaries: list[Summary]) -> None:
    """CSV, or one line of JSON for each summary."""
    if path.lower().endswith(".csv"):
        return output.write(path, output.csv_text(*table(summaries)).encode())
    output.write(path, (json.dumps(strict(summary), allow_nan=False).encode() + b"\n" for summary in summaries))
