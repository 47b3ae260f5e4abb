"""pmm reproduce"""

from __future__ import annotations

import fnmatch
import logging
from typing import TYPE_CHECKING, Any

import click

from pmmcli.cli import display, flags
from pmmcli.core.errors import InputError, quoted
from pmmcli.workflows.signals import Signals

if TYPE_CHECKING:
    from pmmcli.workflows.papers.reproduction import Comparison
    from pmmcli.workflows.papers.tables import Row, Table

log = logging.getLogger(__name__)
LEAST_WIDTH = 7


@click.command("reproduce")
@click.argument("name", required=False, metavar="[TABLE]")
@click.option("--data", type=flags.FILE, metavar="DIR", help="Holds the data sets, at any depth.")
@click.option("-o", "--output", type=flags.FILE, metavar="DIR", help="Gets the solutions. Default: results/TABLE.")
@click.option("--rows", "patterns", multiple=True, metavar="PATTERN", help="Only rows such as 'level=6 *' or 'mpg7 *'.")
@click.option(
    "--time-limit",
    type=click.FloatRange(0, min_open=True),
    metavar="SECONDS",
    help="For each solve; a baseline has 60.",
)
@flags.reporting
def command(name: str | None, **given: Any) -> int:
    """List the papers' tables, or run one and print the paper's figures beside ours.

    Each row is solved as in the paper (preset), with our defaults, and by the paper's baseline if we have it.
    Running it again does only what is left.
    """
    if name is None:
        return _list(given["as_json"])
    signals = Signals()
    from pmmcli.workflows.batch.folder import Folder
    from pmmcli.workflows.papers import reproduction, tables

    table = tables.table_named(name)
    files = reproduction.files_in(given["data"]) if given["data"] else {}
    rows = _with_data(_matching(table, given["patterns"]), files)
    folder = Folder(given["output"] or f"results/{table.name}")
    limits = {"time_limit": given["time_limit"]} if given["time_limit"] else {}
    if not given["as_json"]:
        click.echo(click.wrap_text(f"{table.title}: Table {table.name.split('-')[1]} of {table.paper}. {table.remark}"))
        click.echo(f"The preset stops on --criterion {table.as_published['criterion']}.")
    done = []
    for comparison in reproduction.reproduce(table, rows, files, folder, limits, signals):
        _show(table, comparison, given["as_json"])
        done.append(comparison)
    verdicts = [comparison.counts_agree for comparison in done if comparison.counts_agree is not None]
    if verdicts and not given["as_json"]:
        within = f"within {reproduction.AGREEMENT:.0%} of the paper's"
        click.echo(f"\nThe preset's outer and Newton counts are {within} in {sum(verdicts)} of {len(verdicts)} rows.")
    if signals.received:
        return signals.exit_code
    return 0 if all(comparison.is_solved for comparison in done) else 4


def _list(as_json: bool) -> int:
    from pmmcli.workflows.papers.tables import every_table

    lines = []
    for table in every_table():
        files = list(dict.fromkeys(name for row in table.rows for name in row.data.files.values()))
        lines.append([table.name, len(table.rows), "needed" if files else "none", table.title])
        if as_json:
            about = {"table": table.name, "title": table.title, "paper": table.paper}
            display.json_line(about | {"rows": len(table.rows), "files": files})
    if not as_json:
        display.table(["table", "rows", "data", "title"], lines)
    return 0


def _matching(table: Table, patterns: tuple[str, ...]) -> list[Row]:
    rows = [row for row in table.rows if any(fnmatch.fnmatch(row.label, pattern) for pattern in patterns or "*")]
    if not rows:
        raise InputError(f"no row matches --rows; the first row is {quoted(table.rows[0].label)}")
    return rows


def _with_data(rows: list[Row], files: dict[str, str]) -> list[Row]:
    from pmmcli.workflows.papers.reproduction import lacking

    absent: dict[str, dict[str, None]] = {}
    for row in rows:
        for name in lacking(row, files):
            absent.setdefault(row.data.source, {})[name] = None
    wanted = "; ".join(f"{', '.join(names)} from {source}" for source, names in absent.items())
    found = [row for row in rows if not lacking(row, files)]
    if not found:
        raise InputError(f"give --data a folder with any of these files: {wanted}")
    if absent:
        log.warning("%d rows are left out, for want of %s", len(rows) - len(found), wanted)
    return found


def _show(table: Table, comparison: Comparison, as_json: bool) -> None:
    row = comparison.row
    if as_json:
        about = {"table": table.name, "row": row.label, "counts_agree": comparison.counts_agree}
        return display.json_line(about | {"paper": row.figures} | comparison.ours)
    click.secho(f"\n{row.label}", bold=True)
    runs = {"paper": row.figures} | comparison.ours
    columns = list(dict.fromkeys([*row.figures, "objective", "error"]))
    display.table(
        ["", *(name.removesuffix("_ratio").ljust(LEAST_WIDTH) for name in columns), "method", "status"],
        (
            [f"  {run}", *(_rounded(name, found.get(name)) for name in columns), _method(found), found.get("status")]
            for run, found in runs.items()
        ),
    )
    for run in comparison.ours.values():
        if run["status"] == "failed":
            click.echo(display.printable(f"  {run['message']}"))


def _method(found: dict[str, Any]) -> str:
    """With its count, if it has one under its own name."""
    method = found.get("method") or ""
    return f"{method} ({found[method]})" if found.get(method) else method


def _rounded(name: str, value: float | None) -> str:
    if value is None:
        return ""
    return str(round(value)) if value == round(value) else f"{value:.{9 if name == 'objective' else 3}g}"
