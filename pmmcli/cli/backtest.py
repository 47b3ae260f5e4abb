"""pmm backtest"""

from __future__ import annotations

import logging
from functools import partial
from typing import TYPE_CHECKING, Any

import click

from pmmcli.cli import display, flags
from pmmcli.cli.progress import Progress
from pmmcli.cli.solve import attempt_all
from pmmcli.cli.startup import quick_imports
from pmmcli.core.errors import extra
from pmmcli.workflows.signals import Signals

if TYPE_CHECKING:
    from pmmcli.workflows.backtest import Backtest, Holding

log = logging.getLogger(__name__)


@click.command("backtest")
@click.argument("file", required=False, type=flags.FILE, metavar="RETURNS")
@flags.problem
@click.option("--window", type=click.IntRange(2), required=True, help="Rows on which each portfolio is fitted.")
@click.option("--step", type=click.IntRange(1), default=1, show_default=True, help="Rows for which it is held.")
@click.option("--drift", is_flag=True, help="Let weights move with the returns while held. Default: reset each row.")
@flags.solver
@flags.table("Write one row for each window, with its weights.")
@click.option(
    "-o",
    "--output",
    "--plot",
    "outputs",
    multiple=True,
    type=flags.FILE,
    help="A picture of the wealth (.png, .pdf, .svg), or the realised returns (.csv).",
)
@flags.reporting
def command(file: str | None, table: str | None, outputs: tuple[str, ...], **given: Any) -> int:
    """Fit a portfolio on a moving window, hold it, and compare what it earns with equal weights."""
    signals = Signals()
    with quick_imports():
        from pmmcli.core.status import SOLVED
        from pmmcli.formats import output
        from pmmcli.workflows import answers
        from pmmcli.workflows.backtest import Backtest

    request = flags.request(file, given)
    for path in outputs:
        output.require_writable(path, (".csv", *flags.PICTURES), request.inputs)
        if path.lower().endswith(flags.PICTURES):
            extra("matplotlib", "plots")
    if table:
        output.require_writable(table, answers.SUFFIXES, request.inputs)
    output.require_distinct([*set(outputs), table])
    backtest = Backtest(request.recipe, request.settings, given["window"], given["step"], given["drift"])
    signals.on_signal = backtest.interrupt
    holdings: list[Holding] = []
    with Progress(given["quiet"], given["verbose"], len(backtest.starts)) as progress:
        for holding in backtest.run():
            holdings.append(holding)
            progress.show(holding.period, len(holdings))
    if failed := [holding for holding in holdings if holding.result.status not in SOLVED]:
        first = f"the first, at {failed[0].period}, is {failed[0].result.status}: {failed[0].result.message}"
        log.warning("%d windows have no portfolio of their own, and keep the one before; %s", len(failed), first)
    if holdings:
        steps = [partial(_write, path, backtest, holdings) for path in outputs]
        steps += [partial(answers.write_many, table, [(h.about(), h.result) for h in holdings])] if table else []
        attempt_all([*steps, partial(_show, backtest.report(holdings), given["as_json"])])
    return signals.exit_code if len(holdings) < len(backtest.starts) else 4 if failed else 0


def _write(path: str, backtest: Backtest, holdings: list[Holding]) -> None:
    from pmmcli.formats import output

    series = backtest.series(holdings)
    rows = range(backtest.window, backtest.window + len(series["portfolio"]))
    periods = [backtest.returns.periods[t] if backtest.returns.periods else str(t + 1) for t in rows]
    if path.lower().endswith(".csv"):
        columns = [column.tolist() for column in series.values()]
        output.write(path, output.csv_text(["period", *series], zip(periods, *columns)).encode())
    else:
        from pmmcli.cli import figures

        figures.save(figures.of_backtest(periods, series), path)


def _show(report: dict[str, Any], as_json: bool) -> None:
    if as_json:
        return display.json_line(report)
    click.echo(f"{report['solved']} of {report['windows']} windows solved")
    names = ("portfolio", "equal_weights")
    header = ["realised", "mean", report["risk_measure"], "turnover", "wealth"]
    display.table(header, ([name.replace("_", " "), *map(float, report[name].values())] for name in names))
