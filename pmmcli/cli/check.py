"""pmm check"""

from __future__ import annotations

import logging
from typing import Any

import click

from pmmcli.cli import display, flags
from pmmcli.core.settings import CRITERIA

log = logging.getLogger(__name__)


@click.command("check")
@click.argument("files", nargs=-1, required=True, type=flags.FILE, metavar="[PROBLEM] SOLUTION")
@flags.problem
@click.option("--tol", metavar="NUMBER", help="Default: that of the solve.")
@click.option("--criterion", type=click.Choice(CRITERIA), help="Default: that of the solve, or full with --tol.")
@flags.reporting
def command(files: tuple[str, ...], **given: Any) -> int:
    """Recompute a solution's residuals or verify its certificate, without solving.

    The model and its parameters are those stored in SOLUTION, unless given. Exits 0 if the status is confirmed, else 1.
    """
    from pmmcli.formats import config, solution
    from pmmcli.workflows.check import check
    from pmmcli.workflows.request import request

    if len(files) > 2:
        raise click.UsageError("give one problem and one solution")
    stored = solution.read(files[-1])
    overrides = flags.overrides(given)
    if given["config"]:
        base = config.read(given["config"])
    else:
        same_model = given["model"] in (None, stored.summary.get("model"))
        keys = ("input", "model", "params") if same_model else ("input",)
        reading = {name: stored.reading.get(name) for name in ("format", "maximize", "relax_integers")}
        base = config.Config(values=reading | {key: stored.summary.get(key) for key in keys})
    inherited = {name: stored.settings.get(name) for name in (() if given["tol"] else ("tol", "criterion"))}
    asked = request(
        base, overrides | {"input": files[0] if len(files) == 2 else None, "solver": inherited | overrides["solver"]}
    )
    problem = asked.recipe.under(stored.rules).load()
    if stored.checksum and stored.checksum != problem.origin.checksum:
        log.warning("%s is not the file that was solved: its checksum differs", asked.recipe.input)
    report = check(problem, stored, asked.settings)
    if given["as_json"]:
        display.json_line(report)
    else:
        verdict = "confirmed" if report["confirmed"] else f"NOT confirmed: {report['message']}"
        click.echo(display.printable(f"{report['status']}: {verdict}"))
        measures = {name: display.residuals(report.get(name, {})) for name in ("residuals", "kkt")}
        is_weak = report["confirmed"] and report["objective"] is not None and not report["full_test"]
        weak = f"not passed; the point meets --criterion {report['criterion']} only" if is_weak else None
        display.fields({"objective": report.get("objective")} | measures | {"full test": weak})
    return 0 if report["confirmed"] else 1
