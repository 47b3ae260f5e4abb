"""pmm plot"""

from __future__ import annotations

import os
from typing import Any

import click

from pmmcli.cli import display, flags
from pmmcli.core.errors import blaming, extra


@click.command("plot")
@click.argument("source", type=flags.FILE, metavar="SOLUTION.h5 | DIR")
@click.option("-o", "--output", "path", required=True, type=flags.FILE, help="The picture: .png, .pdf or .svg.")
@click.option("-x", "--x", "across", metavar="NAME", help="For a batch: a swept parameter. Default: the first.")
@click.option("-y", "--y", "up", default="objective", metavar="NAME", help="For a batch: a column of pmm collect.")
@flags.reporting
def command(source: str, path: str, across: str | None, up: str, **given: Any) -> None:
    """Draw a solution and its convergence, a path, or a batch's results against a parameter."""
    extra("matplotlib", "plots")
    from pmmcli.cli import figures
    from pmmcli.formats import output, solution
    from pmmcli.workflows.batch.collect import collect
    from pmmcli.workflows.batch.folder import Folder

    output.require_writable(path, flags.PICTURES, [source])
    with blaming(source):
        if os.path.isdir(source):
            panels = figures.of_batch(collect(Folder(source)), across, up)
        else:
            panels = figures.of_solution(solution.read(source))
    figures.save(panels, path)
    if given["as_json"]:
        display.json_line({"output": path, "panels": list(panels)})
