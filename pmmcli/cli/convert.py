"""pmm convert"""

from __future__ import annotations

from typing import Any

import click

from pmmcli.cli import display, flags
from pmmcli.core.errors import InputError


@click.command("convert")
@click.argument("file", required=False, type=flags.FILE)
@flags.problem
@click.option("-o", "--output", "outputs", multiple=True, required=True, type=flags.FILE, help=".h5, .mps or .qps.")
@flags.reporting
def command(file: str | None, outputs: tuple[str, ...], **given: Any) -> None:
    """Write a problem or a model as HDF5, or as MPS for other solvers."""
    from pmmcli.formats import output, problem_file
    from pmmcli.formats.mps import writer

    recipe = flags.request(file, given).recipe
    for path in outputs:
        output.require_writable(path, (".h5", ".hdf5", ".mps", ".qps"), [recipe.input, *recipe.files().values()])
    problem = recipe.load()
    if problem.concave:
        raise InputError("with trim above 0 the model is not convex, and no problem file can hold it; set trim=0")
    contents = [
        (writer if path.lower().endswith((".mps", ".qps")) else problem_file).encode(problem) for path in outputs
    ]
    for path, content in zip(outputs, contents):
        output.write(path, content)
    if given["as_json"]:
        display.json_line({"outputs": outputs, "size": problem.size})
    elif not given["quiet"]:
        display.fields({"wrote": outputs, "size": problem.size})
