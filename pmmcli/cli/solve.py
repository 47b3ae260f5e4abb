"""pmm solve"""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

import click

from pmmcli.cli import display, flags
from pmmcli.cli.progress import Progress
from pmmcli.cli.startup import quick_imports
from pmmcli.core.errors import InputError, blaming
from pmmcli.workflows.signals import Signals


@click.command("solve")
@click.argument("file", required=False, type=flags.FILE)
@flags.problem
@flags.solver
@click.option("--warm-start", type=flags.FILE, metavar="SOLUTION.h5", help="Start from an earlier solution.")
@click.option(
    "-o",
    "--output",
    "outputs",
    multiple=True,
    type=flags.FILE,
    help="Write the solution: .h5, .json, .csv, or an image.",
)
@click.option("--log", type=flags.FILE, metavar="FILE.csv", help="Write one row for each iteration.")
@flags.table("Write the coefficients or the weights, by name.")
@flags.resampling
@flags.reporting
def command(file: str | None, warm_start: str | None, outputs: tuple[str, ...], log: str | None, **given: Any) -> int:
    """Solve a problem file, or a model on a data file."""
    started = time.perf_counter()
    signals = Signals()
    with quick_imports():
        from pmmcli.core.status import exit_code
        from pmmcli.formats import images, output, solution
        from pmmcli.linalg import machine
        from pmmcli.solver import Solver
        from pmmcli.solver.warm_start import starting_point
        from pmmcli.workflows import answers
        from pmmcli.workflows.bootstrap import Bootstrap

    machine.keep_freed_memory()
    request = flags.request(file, given)
    inputs = [*request.inputs, given["config"]]
    for path in outputs:
        is_image = request.recipe.declaration.reads == "image"
        output.require_writable(path, solution.SUFFIXES + (images.SUFFIXES if is_image else ()), inputs)
        if path.lower().endswith(images.SUFFIXES):
            images.require_encoder(Path(path).suffix.lower())
    if log:
        output.require_writable(log, inputs=inputs)
    if table := given["table"]:
        output.require_writable(table, answers.SUFFIXES, inputs)
    output.require_distinct([*set(outputs), log, table])
    bootstrap = given["bootstrap"] and Bootstrap(request.recipe, request.settings, given["bootstrap"], given["seed"])
    earlier = solution.read(warm_start).as_result() if warm_start else None
    reading = time.perf_counter()
    data, checksum = request.recipe.read()
    problem = request.recipe.build(data, checksum)
    if not bootstrap:
        del data  # the problem may hold its own copy
    read = time.perf_counter() - reading
    with blaming(warm_start):
        start = earlier and starting_point(problem, earlier)
    with Progress(given["quiet"], given["verbose"]) as progress, blaming(request.recipe.input):
        solver = Solver(problem, **vars(request.settings))
        signals.on_signal = solver.interrupt
        result = solver.solve(start, progress.show_iteration)
    if bootstrap:
        signals.on_signal = bootstrap.interrupt
        with Progress(given["quiet"], False, bootstrap.count) as progress:
            bootstrap.add_bands(result, request.recipe, data, partial(progress.show, "resamples"))
    result.seconds |= {"read": read, "total": time.perf_counter() - started}

    steps: list[Callable[[], None]] = [partial(solution.write, path, result) for path in outputs]
    steps += [partial(solution.write_log, log, result)] if log else []
    steps += [partial(answers.write_one, table, result)] if table else []
    if given["as_json"]:
        steps.append(partial(display.json_line, result.summary()))
    else:
        steps.append(partial(display.summary, result, request.recipe.declaration))
    attempt_all(steps)
    return (
        signals.exit_code
        if result.status == "interrupted" or (bootstrap and bootstrap.interrupted)
        else exit_code(result.status)
    )


def attempt_all(steps: Iterable[Callable[[], None]]) -> None:
    """One output that fails must not cost the others."""
    failures = []
    for step in steps:
        try:
            step()
        except InputError as error:
            failures.append(error)
    if failures:
        raise failures[0]
