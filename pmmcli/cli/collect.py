"""pmm collect"""

from __future__ import annotations

import os
from typing import Any

import click

from pmmcli.cli import display, flags


@click.command("collect")
@click.argument("folder", type=flags.FILE, metavar="DIR")
@click.option(
    "-o", "--output", "outputs", multiple=True, type=flags.FILE, help="Write the table: .csv, .jsonl or .json."
)
@click.option("--csv", "as_csv", is_flag=True, help="Print CSV.")
@flags.table("Write one row for each task, with its coefficients or weights.")
@flags.show
@flags.reporting
def command(folder: str, outputs: tuple[str, ...], as_csv: bool, **given: Any) -> int:
    """Gather a batch's results in one table, with the tasks that failed or are missing."""
    from pmmcli.core.status import SOLVED
    from pmmcli.formats import output
    from pmmcli.workflows import answers
    from pmmcli.workflows.batch import collect
    from pmmcli.workflows.batch.folder import Folder

    for path in outputs:
        output.require_writable(path, collect.SUFFIXES)
    if table := given["table"]:
        output.require_writable(table, answers.SUFFIXES)
    output.require_distinct([*set(outputs), table])
    summaries = collect.collect(Folder(folder), answers.to_show(given["show"]))
    if table:
        collect.write_answers(table, Folder(folder), summaries)
    for path in outputs:
        collect.write(path, summaries)
    if given["as_json"]:
        for summary in summaries:
            display.json_line(summary)
    elif as_csv:
        click.echo(output.csv_text(*collect.table(summaries)), nl=False)
    else:
        _show(summaries)
    return 0 if all(summary["status"] in SOLVED for summary in summaries) else 4


def _show(summaries: list[dict[str, Any]]) -> None:
    """What tells the tasks apart and how each ended, with the messages below. --csv has all the columns."""
    from pmmcli.core.status import SOLVED
    from pmmcli.workflows.batch import collect

    rows = [collect.flattened(summary) for summary in summaries]
    for row in rows:
        row |= {"input": os.path.basename(row.get("input") or ""), "seconds": row.get("solve_seconds")}
        row["seconds"] = None if row["seconds"] is None else f"{row['seconds']:.3f}"
    keys = ["input"] * (len({row["input"] for row in rows}) > 1) + collect.swept(summaries)
    if len({tuple(str(row.get(name)) for name in keys) for row in rows}) < len(rows) or not keys:
        keys = ["task"]
    scores = [name for name in collect.SCORES if any(name in row for row in rows)]
    shown = dict.fromkeys(name for summary in summaries for name in summary.get("show", ()))
    header = [*keys, "status", "objective", *shown, *scores, "seconds"]
    display.table(header, ([row.get(name) for name in header] for row in rows))
    for row in rows:
        if row["message"] and (row["status"] not in SOLVED or row.get("full_test") is False):
            click.echo(display.printable(f"{row['task']}: {row['message']}"))
