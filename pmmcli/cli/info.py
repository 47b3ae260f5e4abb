"""pmm info"""

from __future__ import annotations

from typing import Any

import click

from pmmcli.cli import display, flags
from pmmcli.core.errors import listing


@click.command("info")
@click.argument("file", required=False, type=flags.FILE)
@flags.problem
@flags.reporting
def command(file: str | None, **given: Any) -> None:
    """Show a problem's sizes, coefficient ranges and convexity, the plan of its solve, and the role
    of each column of a table."""
    from pmmcli.workflows.info import describe

    request = flags.request(file, given)
    report = describe(request.recipe.load(), request.settings)
    if given["as_json"]:
        return display.json_line(report)
    display.fields(
        {name: report[name] for name in ("sense", "size", "equalities", "nonzeros", "loss")}
        | {f"|{name}|": f"{low:.2g} to {high:.2g}" for name, (low, high) in report["ranges"].items()}
        | {
            "convex": "yes"
            if report["convex"]
            else "no, along " + (", ".join(report["concave_variables"]) or "the trimmed residuals"),
            "presolve finds": "; ".join(report["found"]),
            "after presolve": report["presolved"],
            "method": f"{report['method']}, because {report['reason']}",
        }
    )
    click.echo()
    display.table(
        ["stage", "method", "within", "Gflop", "because"],
        (
            [
                k,
                stage["method"],
                ", ".join(stage["within"]),
                f"{stage['flops'] / 1e9:.2g}" if stage["flops"] else "",
                stage["reason"],
            ]
            for k, stage in enumerate((stage for stage in report["plan"] if stage["role"] != "recovery"), 1)
        ),
    )
    if roles := report["roles"]:
        _show_roles(roles)


def _show_roles(roles: dict[str, Any]) -> None:
    click.echo()
    display.table(
        ["column", "role", "why", "levels"],
        ([column["name"], column["role"], column["reason"], listing(column["levels"])] for column in roles["columns"]),
    )
    if roles["rows"]:
        click.echo()
        display.table(["line", "role", "text"], (list(row.values()) for row in roles["rows"]))
