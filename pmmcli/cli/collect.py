"""pmm collect"""

from __future__ import annotations

from typing import Any

import click

from pmmcli.cli import display, flags


@click.command("collect")
@click.argument("folder", type=flags.FILE, metavar="DIR")
@click.option(
    "-o", "--output", "outputs", multiple=True, type=flags.FILE, help="Write the table: .csv, .jsonl or .json."
)
@click.option("--csv", "as_csv", is_flag=True, help="Print CSV.")
@flags.reporting
def command(folder: str, outputs: tuple[str, ...], as_csv: bool, **given: Any) -> int:
    """Gather a batch's results in one table, with the tasks that failed or are missing."""
    from pmmcli.core.status import SOLVED
    from pmmcli.formats import output
    from pmmcli.workflows.batch import collect
    from pmmcli.workflows.batch.folder import Folder

    for path in outputs:
        output.require_writable(path, collect.SUFFIXES)
    summaries = collect.collect(Folder(folder))
    for path in outputs:
        collect.write(path, summaries)
    if given["as_json"]:
        for summary in summaries:
            display.json_line(summary)
    elif as_csv:
        click.echo(output.csv_text(*collect.table(summaries)), nl=False)
    else:
        swept = dict.fromkeys(key.rpartition(".")[2] for summary in summaries for key in summary["grid"])
        header = [
            "task",
            *swept,
            "status",
            "objective",
            "primal",
            "dual",
            "gap",
            "factorizations",
            "solve_seconds",
            "message",
        ]
        display.table(header, ([row.get(name) for name in header] for row in map(collect.flattened, summaries)))
    return 0 if all(summary["status"] in SOLVED for summary in summaries) else 4
