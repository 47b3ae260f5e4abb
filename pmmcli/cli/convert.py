"""pmm convert"""

from __future__ import annotations

import logging
from pathlib import Path
from typing import Any

import click

from pmmcli.cli import display, flags
from pmmcli.core.errors import InputError

log = logging.getLogger(__name__)


@click.command("convert")
@click.argument("file", required=False, type=flags.FILE)
@flags.problem
@click.option("-o", "--output", "outputs", multiple=True, required=True, type=flags.FILE, help=".h5, .mps or .lp.")
@flags.reporting
def command(file: str | None, outputs: tuple[str, ...], **given: Any) -> None:
    """Write a problem or a model as HDF5, or as MPS or LP for other solvers."""
    from pmmcli.formats import output, problem_file
    from pmmcli.formats.lp import writer as lp
    from pmmcli.formats.mps import writer as mps

    writers = {".h5": problem_file, ".hdf5": problem_file, ".mps": mps, ".qps": mps, ".lp": lp}
    request = flags.request(file, given)
    for path in outputs:
        output.require_writable(path, writers, request.inputs)
    problem = request.recipe.load()
    if problem.concave:
        raise InputError("with trim above 0 the model is not convex, and no problem file can hold it; set trim=0")
    if problem.maximize and any(path.lower().endswith((".mps", ".qps")) for path in outputs):
        log.warning("an MPS file maximises by its section OBJSENSE, which GLPK does not read; for GLPK, write .lp")
    contents = [writers[Path(path).suffix.lower()].encode(problem) for path in outputs]
    for path, content in zip(outputs, contents):
        output.write(path, content)
    if given["as_json"]:
        display.json_line({"outputs": outputs, "size": problem.size})
    elif not given["quiet"]:
        display.fields({"wrote": outputs, "size": problem.size})
