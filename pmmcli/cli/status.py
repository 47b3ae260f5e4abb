"""pmm status"""

from __future__ import annotations

from collections import Counter
from typing import Any

import click

from pmmcli.cli import display, flags

UNFINISHED = ("missing", "interrupted", "outdated")
MOST_FAILURES = 3


@click.command("status")
@click.argument("folder", type=flags.FILE, metavar="DIR")
@flags.reporting
def command(folder: str, **given: Any) -> int:
    """Say how far a batch has come. Exits 0 once every task is solved, and 4 until then."""
    from pmmcli.core.status import SOLVED
    from pmmcli.workflows.batch.collect import collect
    from pmmcli.workflows.batch.folder import Folder

    summaries = collect(Folder(folder))
    statuses = Counter(summary["status"] for summary in summaries)
    left = sum(statuses[status] for status in UNFINISHED)
    seconds = [summary["seconds"]["total"] for summary in summaries if "seconds" in summary]
    report = {"tasks": len(summaries), "finished": len(summaries) - left, "left": left, "statuses": dict(statuses)}
    if given["as_json"]:
        display.json_line(report | {"seconds": sum(seconds)})
    else:
        click.echo(f"{report['finished']} of {len(summaries)} tasks finished")
        to_come = f", so about {left * sum(seconds) / len(seconds):.0f} s are left" if left and seconds else ""
        failures = [summary for summary in summaries if summary["status"] not in SOLVED + UNFINISHED]
        display.fields(
            {
                "statuses": [f"{count} {status}" for status, count in statuses.most_common()],
                "work": f"{sum(seconds):.1f} s{to_come}",
            }
        )
        for summary in failures[:MOST_FAILURES]:
            click.echo(display.printable(f"  {summary['task']}: {summary['message'] or summary['status']}"))
    return 0 if set(statuses) <= set(SOLVED) else 4
