"""What is printed. Everything goes out as plain text, so no name from a file can act as markup or an escape code."""

from __future__ import annotations

import json
import shutil
import sys
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from pmmcli.core.result import Result
    from pmmcli.models.model import Model

COLOURS = {0: "green", 3: "yellow", 4: "red"}
COUNT_NAMES = {"pmm": "PMM", "ssn": "SSN", "krylov": "Krylov", "admm": "ADMM"}
WIDEST_LABEL = 42
LEAST_ROOM = 24  # letters, in which text is wrapped
MOST_LARGEST = 6
MOST_INTERVALS = 20
NEGLIGIBLE = 1e-9  # of the largest


def printable(text: str) -> str:
    return "".join(character if character.isprintable() else repr(character)[1:-1] for character in text)


def as_powers(name: str) -> str:
    """t^2*u for the monomial t*t*u."""
    runs = [(factor, len(list(run))) for factor, run in groupby(name.split("*"))]
    return "*".join(
        f"{factor}^{count}" if count > 1 and factor else "*".join([factor] * count) for factor, count in runs
    )


def shown(value: Any) -> str:
    if isinstance(value, Mapping):
        return ", ".join(f"{printable(name)} {shown(item)}" for name, item in value.items())
    if isinstance(value, list | tuple):
        return ", ".join(map(shown, value))
    return "" if value is None else f"{value:.6g}" if isinstance(value, float) else printable(str(value))


def json_line(value: Any) -> None:
    from pmmcli.core.result import strict

    click.echo(json.dumps(strict(value), allow_nan=False))


class Lines:
    """One line for each of many solves, under a header."""

    def __init__(self, title: str, labels: Iterable[str], as_json: bool) -> None:
        self._title: str | None = title
        self._width = min(max(map(len, [title, *labels])), WIDEST_LABEL)
        self._as_json = as_json

    def show(self, summary: Mapping[str, Any], label: str) -> None:
        if self._as_json:
            return json_line(summary)
        scores = {
            f"{kind} {name}": f"{value:.5g}"
            for kind in ("cv", "test")
            for name, value in summary.get(kind, {}).items()
            if name in ("loss", "accuracy") and value is not None
        }
        scores |= {name: f"{value:.6g}".ljust(len(name)) for name, value in summary.get("show", {}).items()}
        if self._title is not None:
            click.secho(self._line(self._title, "status", "objective", "seconds", *scores), bold=True)
            self._title = None
        objective = "" if summary["objective"] is None else f"{summary['objective']:.9g}"
        seconds = f"{summary['seconds']['solve']:.3f}" if "seconds" in summary else ""
        click.echo(printable(self._line(label, summary["status"], objective, seconds, *scores.values())))
        is_sound = summary.get("full_test", summary["status"] in ("optimal", "stationary"))
        if summary.get("message") and not is_sound:
            click.echo(printable(f"    {summary['message']}"))

    def _line(self, label: str, status: str, objective: str, seconds: str, *scores: str) -> str:
        rest = "".join(f"  {score:<9}" for score in scores)
        return f"{label:<{self._width}}  {status:<10}  {objective:<15} {seconds:>7}{rest}".rstrip()


def fields(pairs: Mapping[str, Any]) -> None:
    pairs = {name: text for name, value in pairs.items() if (text := shown(value))}
    for name, text in pairs.items():
        click.echo(_wrapped(f"  {name:<{max(map(len, pairs))}}  ", text))


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    cells = [[*map(shown, row)] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for k, row in enumerate(cells):
        leading = "".join(f"{cell:<{width}}  " for cell, width in zip(row[:-1], widths))
        click.secho(_wrapped(leading, row[-1]).rstrip(), bold=True if k == 0 else None)


def _wrapped(leading: str, text: str) -> str:
    """On a terminal, the text breaks between words, and goes on under its own start."""
    room = shutil.get_terminal_size().columns - len(leading)
    lines = textwrap.wrap(text, room, break_long_words=False) if sys.stdout.isatty() and room >= LEAST_ROOM else [text]
    return leading + f"\n{' ' * len(leading)}".join(lines)


def residuals(values: Mapping[str, float | None]) -> dict[str, str]:
    return {name: "unknown" if value is None else f"{value:.1e}" for name, value in values.items()}


def summary(result: Result, model: Model) -> None:
    from pmmcli.core.status import exit_code

    report = result.summary()
    headline = click.style(result.status, fg=COLOURS[exit_code(result.status)], bold=True)
    click.echo(f"{headline}: {printable(result.message)}" if result.message else headline)
    counts = [f"{count} {COUNT_NAMES.get(name, name)}" for name, count in result.iterations.items() if count]
    fields(
        {
            "objective": None if result.objective is None else f"{result.objective:.10g}",
            "residuals": None if result.objective is None else residuals(report["residuals"]),
            "kkt": None if result.objective is None else residuals(report["kkt"]),
            "paper": residuals(report.get("paper", {})),
            "method": ", ".join([result.method, *counts, *["polished"] * result.polished]),
            "data": report["data"],
            "size": [f"{count} {name}" for name, count in report["size"].items() if count],
            "seconds": {name: f"{seconds:.3f}" for name, seconds in result.seconds.items()},
            "model": {name: value for name, value in report["outputs"].items() if name not in model.bookkeeping},
            "largest" + ", by size times spread" * ("scale" in result.model): _largest(result, model),
        }
    )
    if "std_error" in result.model:
        _intervals(result)


def _intervals(result: Result) -> None:
    from pmmcli.workflows import answers

    names, values = answers.entries(result)
    columns = [column[:MOST_INTERVALS].tolist() for column in (values, *(result.model[b] for b in answers.BANDS))]
    click.echo()
    table(["name", "value", *answers.BANDS], zip(names, *columns))
    if len(names) > MOST_INTERVALS:
        click.echo(f"and {len(names) - MOST_INTERVALS} more, which --table writes")


def _largest(result: Result, model: Model) -> dict[str, float]:
    """The largest coefficients or holdings of a model."""
    if not (model.answer and result.model):
        return {}
    values, names, importance, intercepts = model.answer(result.model, result.origin.params)
    present = (importance > NEGLIGIBLE * importance.max(initial=0)).nonzero()[0]
    if result.origin.params.get("degree", 1) > 1 and any(intercepts.values()):  # the monomial 1 repeats the intercept
        present = present[[names[j].rpartition(":")[2] != "1" for j in present.tolist()]]
    return {
        as_powers(names[j]): float(values[j])
        for j in present[(-importance[present]).argsort(kind="stable")[:MOST_LARGEST]]
    }
