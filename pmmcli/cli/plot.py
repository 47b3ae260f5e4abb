"""pmm plot"""

from __future__ import annotations

import os
from typing import Any

import click

from pmmcli.cli import display, flags
from pmmcli.core.errors import blaming, extra


@click.command("plot")
@click.argument("sources", nargs=-1, required=True, type=flags.FILE, metavar="SOLUTION.h5... | DIR")
@click.option("-o", "--output", "path", required=True, type=flags.FILE, help="The picture: .png, .pdf or .svg.")
@click.option("-x", "--x", "across", metavar="NAME", help="A swept parameter; for convergence, iteration or seconds.")
@click.option("-y", "--y", "up", metavar="NAME", help="A column of pmm collect, or of the log. Default: objective.")
@flags.reporting
def command(sources: tuple[str, ...], path: str, across: str | None, up: str | None, **given: Any) -> None:
    """Draw a solution and its convergence, a path, or a batch's results against a parameter.

    Several solutions are drawn as their convergence, one over another.
    """
    extra("matplotlib", "plots")
    from pmmcli.cli import figures
    from pmmcli.formats import output, solution
    from pmmcli.workflows import answers, storage
    from pmmcli.workflows.batch.collect import collect
    from pmmcli.workflows.batch.folder import Folder

    output.require_writable(path, flags.PICTURES, sources)
    show = [up] if up and answers.is_shown(up) else []
    source, *others = sources
    if others:
        panels = figures.of_runs({name: solution.read(name) for name in sources}, across, up)
    elif os.path.isdir(source):
        with blaming(source):
            panels = figures.of_batch(collect(Folder(source), show), across, up or "objective")
    else:
        with blaming(source):
            stored = solution.read(source)
            if stored.path and up:
                panels = figures.of_batch(storage.summaries_of_path(stored, show), across, up)
            elif (across or up) and not stored.path:
                panels = figures.of_runs({source: stored}, across, up)
            else:
                panels = figures.of_solution(stored)
    figures.save(panels, path)
    if given["as_json"]:
        display.json_line({"output": path, "panels": list(panels)})
