"""pmm predict"""

from __future__ import annotations

import json
from typing import Any

import click

from pmmcli.cli import display, flags
from pmmcli.core.errors import blaming


@click.command("predict")
@click.argument("fitted", type=flags.FILE, metavar="SOLUTION.h5")
@click.argument("file", type=flags.FILE)
@click.option("-p", "--param", "params", multiple=True, metavar="NAME=VALUE", help="How to read FILE, as for solve.")
@flags.file_format
@click.option("-o", "--output", "outputs", multiple=True, type=flags.FILE, help="The predictions: .csv, .json or .h5.")
@flags.reporting
def command(fitted: str, file: str, outputs: tuple[str, ...], **given: Any) -> None:
    """Apply a fitted model to new samples, and score it if they have targets."""
    from pmmcli.core.result import strict
    from pmmcli.formats import containers, output, solution
    from pmmcli.formats.source import Source
    from pmmcli.workflows.predict import Fit

    for path in outputs:
        output.require_writable(path, solution.SUFFIXES, [fitted, file])
    with blaming(fitted):
        fit = Fit.of(solution.read(fitted).as_result())
    samples = fit.read(Source(file, given["format"]), flags.pairs(given["params"], "-p"), bool(given["follow_links"]))
    values = fit.values(samples.X)
    with blaming(file):
        report = {"model": fit.model.name, "samples": len(values)} | fit.scores(samples, values)
    columns = {name: column.tolist() for name, column in fit.predictions(values).items()}
    table = output.csv_text(columns, zip(*columns.values()))
    for path in outputs:
        if path.lower().endswith(solution.HDF5_SUFFIXES):
            output.write(path, containers.encode(report, columns))
        else:
            output.write(
                path, (table if path.lower().endswith(".csv") else json.dumps(strict(report | columns))).encode()
            )
    if given["as_json"]:
        display.json_line(report)
    elif samples.y is None and not outputs:
        click.echo(table, nl=False)
    else:
        display.fields(report)
