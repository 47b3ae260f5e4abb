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
@click.option("--step", metavar="VALUE|all", help="Of a path. Default: the one that it chose.")
@click.option("-o", "--output", "outputs", multiple=True, type=flags.FILE, help="The predictions: .csv, .json or .h5.")
@flags.reporting
def command(fitted: str, file: str, outputs: tuple[str, ...], **given: Any) -> None:
    """Apply a fitted model to new samples, and score it if they have targets."""
    from pmmcli.core.result import strict
    from pmmcli.formats import containers, output, solution
    from pmmcli.formats.source import Source
    from pmmcli.workflows.predict import fits_along

    for path in outputs:
        output.require_writable(path, solution.SUFFIXES, [fitted, file])
    with blaming(fitted):
        fits = fits_along(solution.read(fitted), given["step"])
    fit = next(iter(fits.values()))
    samples = fit.read(Source(file, given["format"]), flags.pairs(given["params"], "-p"), bool(given["follow_links"]))
    values = {step: fit.values(samples.X, samples.offset) for step, fit in fits.items()}
    with blaming(file):
        scores = {step: fit.scores(samples, values[step]) for step, fit in fits.items()}
    predictions = {step: fit.columns(values[step]) for step, fit in fits.items()}
    report: dict[str, Any] = {"model": fit.model.name, "samples": samples.X.shape[0]}
    if given["step"] == "all":
        report |= scores
        columns = {
            step + name.removeprefix("prediction"): column.tolist()
            for step, found in predictions.items()
            for name, column in found.items()
            if name.startswith("prediction")
        }
    else:
        step = next(iter(fits))
        report |= ({"step": step} if step else {}) | scores[step]
        columns = {name: column.tolist() for name, column in predictions[step].items()}
    table = output.csv_text(columns, zip(*columns.values()))
    for path in outputs:
        if path.lower().endswith(solution.HDF5_SUFFIXES):
            output.write(
                path, containers.encode({name: value for name, value in report.items() if name not in columns}, columns)
            )
        else:
            output.write(
                path, (table if path.lower().endswith(".csv") else json.dumps(strict(report | columns))).encode()
            )
    if given["as_json"]:
        display.json_line(report)
    elif samples.y is None and not outputs:
        if "step" in report and not given["quiet"]:
            click.echo(f"using the step {report['step']}", err=True)
        click.echo(table, nl=False)
    else:
        display.fields(report)
