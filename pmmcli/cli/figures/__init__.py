"""The pictures of pmm plot. A figure is a set of titled panels, each a function that draws on its axes."""

from pmmcli.cli.figures.drawing import save
from pmmcli.cli.figures.series import of_backtest, of_batch
from pmmcli.cli.figures.solutions import of_runs, of_solution

__all__ = ["of_backtest", "of_batch", "of_runs", "of_solution", "save"]
