"""pmm path"""

from __future__ import annotations

import logging
from functools import partial
from typing import Any

import click

from pmmcli.cli import display, flags
from pmmcli.cli.progress import Progress
from pmmcli.cli.solve import attempt_all
from pmmcli.cli.startup import quick_imports
from pmmcli.core.errors import InputError
from pmmcli.core.options import spelled
from pmmcli.workflows.signals import Signals

log = logging.getLogger(__name__)


@click.command("path")
@click.argument("file", required=False, type=flags.FILE)
@flags.problem
@click.option("--over", metavar="NAME", help="The parameter to follow. Default: l1, or min_return for a portfolio.")
@click.option("--values", metavar="A,B,...", help="Its values, in order.")
@click.option("--from", "first", type=float, help="Its first value. Default for l1: where all coefficients are zero.")
@click.option("--to", "last", type=float, help="Its last value. Default for l1: a thousandth of that.")
@click.option("--points", type=click.IntRange(1, 10**5), default=20, show_default=True)
@click.option("--cv", type=click.IntRange(2), metavar="K", help="Cross-validate each value on K folds.")
@flags.folds
@click.option(
    "--rule",
    type=click.Choice(["min", "1se"]),
    default="min",
    help="Under --cv, choose the least loss (the default), or the simplest fit within one standard error of it.",
)
@flags.resampling
@click.option("--no-warm-start", is_flag=True, help="Start each solve afresh.")
@click.option("--no-sieve", is_flag=True, help="Solve on all variables at once.")
@flags.solver
@click.option(
    "-o", "--output", "outputs", multiple=True, type=flags.FILE, help="The path as .h5, or as a table: .csv, .jsonl."
)
@flags.table("Write one row for each step, with its coefficients or weights.")
@flags.show
@flags.reporting
def command(file: str | None, outputs: tuple[str, ...], **given: Any) -> int:
    """Solve a model along a regularisation path or an efficient frontier, with optional cross-validation."""
    signals = Signals()
    with quick_imports():
        from pmmcli.formats import output, solution
        from pmmcli.linalg import machine
        from pmmcli.workflows import answers, path, storage
        from pmmcli.workflows.batch import collect
        from pmmcli.workflows.bootstrap import Bootstrap

    machine.keep_freed_memory()
    request = flags.request(file, given | {"settings": [*given["settings"], *["sieve=off"] * given["no_sieve"]]})
    for name in outputs:
        output.require_writable(name, solution.HDF5_SUFFIXES + collect.SUFFIXES, request.inputs)
    if table := given["table"]:
        output.require_writable(table, answers.SUFFIXES, request.inputs)
    output.require_distinct([*set(outputs), table])
    if given["rule"] == "1se" and not given["cv"]:
        raise InputError("--rule 1se chooses by the scores of the folds; give --cv K too")
    bootstrap = given["bootstrap"] and Bootstrap(request.recipe, request.settings, given["bootstrap"], given["seed"])
    show = answers.to_show(given["show"])
    route = path.Path(request.recipe, request.settings, given["over"], not given["no_warm_start"])
    listed = [value.strip() for value in given["values"].split(",")] if given["values"] else []
    values = route.values(listed, given["first"], given["last"], given["points"])
    parameter = route.parameter
    steps: list[path.Step] = []

    def interrupt() -> None:
        route.interrupt()
        if bootstrap:
            bootstrap.interrupt()

    def chosen() -> int:
        return path.chosen(steps, route.axis, given["cv"] if given["rule"] == "1se" else None)

    def write(name: str) -> None:
        if name is table:
            answers.write_many(name, [(step.about(parameter), step.result) for step in steps])
        elif name.lower().endswith(solution.HDF5_SUFFIXES):
            storage.write_path(name, parameter, steps, chosen())
        else:
            collect.write(name, [step.summary(parameter) for step in steps])

    signals.on_signal = interrupt
    lines = display.Lines(parameter, map(display.shown, values), given["as_json"])
    try:
        with Progress(given["quiet"], given["verbose"], len(values)) as progress:
            for step in route.follow(values, given["cv"], given["seed"]):
                step.show = answers.shown(step.result, show)
                steps.append(step)
                if bootstrap:
                    bootstrap.add_bands(step.result, route.recipe_at(step.value), route.data, lambda done: None)
                with progress.aside():
                    lines.show(step.summary(parameter), display.shown(step.value))
                progress.show(f"{parameter}={spelled(step.value)}", len(steps))
    finally:  # what was solved is kept, whatever ended the path
        attempt_all(partial(write, name) for name in (*outputs, table) if name and steps)
    if given["cv"] and not given["quiet"]:
        click.echo(_choice(route.axis.score, given["rule"], parameter, steps[chosen()].value), err=True)
    if given["cv"] and route.axis.score and len(steps) > 2 and path.chosen(steps, route.axis) in (0, len(steps) - 1):
        log.warning("the least validation score is at an end of the grid; widen it with --from or --to")
    solved = len(steps) == len(values) and all(step.solved for step in steps)
    if signals.received and (not solved or (bootstrap and bootstrap.is_incomplete)):
        return signals.exit_code
    return 0 if solved else 4


def _choice(score: str | None, rule: str, parameter: str, value: Any) -> str:
    if score is None:
        return f"each {parameter} has a loss of its own, so the scores are not compared, and no step is chosen"
    if rule == "1se":
        return f"the simplest fit within one standard error of the least {score} is at {parameter}={spelled(value)}"
    return f"the validation {score} is least at {parameter}={spelled(value)}"
