"""pmm path"""

from __future__ import annotations

from functools import partial
from typing import Any

import click

from pmmcli.cli import display, flags
from pmmcli.cli.progress import Progress
from pmmcli.cli.solve import attempt_all
from pmmcli.core.options import spelled
from pmmcli.workflows.signals import Signals


@click.command("path")
@click.argument("file", required=False, type=flags.FILE)
@flags.problem
@click.option("--over", metavar="NAME", help="The parameter to follow. Default: l1, or min_return for a portfolio.")
@click.option("--values", metavar="A,B,...", help="Its values, in order.")
@click.option("--from", "first", type=float, help="Its first value. Default for l1: where all coefficients are zero.")
@click.option("--to", "last", type=float, help="Its last value. Default for l1: a thousandth of that.")
@click.option("--points", type=click.IntRange(1, 10**5), default=20, show_default=True)
@click.option("--cv", type=click.IntRange(2), metavar="K", help="Cross-validate each value on K folds.")
@click.option("--seed", type=click.IntRange(0), default=0, show_default=True, help="Of the folds.")
@click.option("--no-warm-start", is_flag=True, help="Start each solve afresh.")
@click.option("--no-sieve", is_flag=True, help="Solve on all variables at once.")
@flags.solver
@click.option(
    "-o", "--output", "outputs", multiple=True, type=flags.FILE, help="The path as .h5, or as a table: .csv, .jsonl."
)
@flags.reporting
def command(file: str | None, outputs: tuple[str, ...], **given: Any) -> int:
    """Solve a model along a regularisation path or an efficient frontier, with optional cross-validation."""
    signals = Signals()
    from pmmcli.formats import output, solution
    from pmmcli.workflows import path, storage
    from pmmcli.workflows.batch import collect

    request = flags.request(file, given | {"settings": [*given["settings"], *["sieve=off"] * given["no_sieve"]]})
    for name in outputs:
        output.require_writable(
            name, solution.HDF5_SUFFIXES + collect.SUFFIXES, [request.recipe.input, *request.recipe.files().values()]
        )
    route = path.Path(request.recipe, request.settings, given["over"], not given["no_warm_start"])
    listed = [value.strip() for value in given["values"].split(",")] if given["values"] else []
    values = route.values(listed, given["first"], given["last"], given["points"])
    parameter = route.parameter
    steps: list[path.Step] = []
    signals.on_signal = route.interrupt
    try:
        with Progress(given["quiet"], given["verbose"], len(values)) as progress:
            for step in route.follow(values, given["cv"], given["seed"]):
                steps.append(step)
                display.summary_line(step.summary(parameter), f"{parameter}={spelled(step.value)}", given["as_json"])
                progress.show(f"{parameter}={spelled(step.value)}", len(steps))
    finally:  # what was solved is kept, whatever ended the path
        summaries = [step.summary(parameter) for step in steps]
        attempt_all(
            partial(storage.write_path, name, parameter, steps)
            if name.lower().endswith(solution.HDF5_SUFFIXES)
            else partial(collect.write, name, summaries)
            for name in outputs
            if steps
        )
    if (best := steps[path.chosen(steps)]).cv and not given["quiet"]:
        click.echo(f"the validation loss is least at {parameter}={spelled(best.value)}", err=True)
    solved = len(steps) == len(values) and all(step.solved for step in steps)
    return 0 if solved else signals.exit_code if signals.received else 4
