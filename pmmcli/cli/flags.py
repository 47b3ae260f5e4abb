"""The flags that commands share. Those of the solver come from the declaration of Settings."""

from __future__ import annotations

import logging
import re
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import click

from pmmcli.core.errors import InputError, quoted
from pmmcli.core.options import FLAG, Option, by_canonical_name, declared, spelled
from pmmcli.core.settings import FLAGGED, FORMATS, Settings

if TYPE_CHECKING:
    from pmmcli.workflows.request import Request

Decorator = Callable[[Any], Any]
PICTURES = (".png", ".pdf", ".svg")
FILE = click.Path(allow_dash=True, readable=False)


def _together(*decorators: Decorator) -> Decorator:
    def decorate(function: Any) -> Any:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return decorate


def _setting(option: Option) -> Decorator:
    if option.kind is FLAG:
        return click.option(f"--{option.name}", is_flag=True, default=None, help=option.help)
    default = "" if option.default is None else f"  [default: {spelled(option.default)}]"
    choices = option.kind.choices
    return click.option(
        "--" + option.name.replace("_", "-"),
        metavar=f"[{'|'.join(choices)}]" if choices else "NUMBER",
        help=option.help + default,
        shell_complete=lambda context, parameter, start: [name for name in choices if name.startswith(start)],
    )


def _complete_model(context: click.Context, parameter: click.Parameter, start: str) -> list[str]:
    from pmmcli import models

    return [model.name for model in models.every() if model.name.startswith(start)]


def _set_verbosity(context: click.Context, parameter: click.Parameter, chosen: bool) -> bool:
    if chosen:
        logging.getLogger("pmmcli").setLevel(logging.ERROR if parameter.name == "quiet" else logging.INFO)
    return chosen


_OTHER_SETTINGS = ", ".join(name for name in declared(Settings) if name not in FLAGGED)
file_format = _together(
    click.option("--format", type=click.Choice(FORMATS, case_sensitive=False), help="Default: by content."),
    click.option("--follow-links", is_flag=True, default=None, help="Let an HDF5 file refer to other files."),
)
problem = _together(
    click.option("--model", metavar="NAME", shell_complete=_complete_model, help="One of `pmm models`."),
    click.option(
        "-p", "--param", "params", multiple=True, metavar="NAME=VALUE", help="Of the model, or of the file: rhs.ROW=2."
    ),
    click.option("--config", type=FILE, metavar="FILE.yaml", help="Settings file; flags take precedence."),
    file_format,
    click.option("--maximize", is_flag=True, default=None, help="Maximise, whatever the file says."),
    click.option("--relax-integers", is_flag=True, default=None, help="Treat integer variables as continuous."),
)
solver = _together(
    *(_setting(declared(Settings)[name]) for name in FLAGGED),
    click.option("--set", "settings", multiple=True, metavar="NAME=VALUE", help=f"Other settings: {_OTHER_SETTINGS}."),
)
resampling = _together(
    click.option("--bootstrap", type=click.IntRange(2), metavar="N", help="Refit on N resamples, for 95% intervals."),
    click.option("--seed", type=click.IntRange(0), default=0, show_default=True, help="Of resamples and folds."),
)
show = click.option("--show", multiple=True, metavar="value.NAME,sensitivity.NAME", help="Add these columns.")
folds = click.option(
    "--folds", metavar="ordered|COLUMN", help="Folds in time order, or from a column. Default: random."
)
reporting = _together(
    click.option("--json", "as_json", is_flag=True, help="Print JSON lines, and nothing else, on standard output."),
    click.option("-q", "--quiet", is_flag=True, callback=_set_verbosity, help="No progress and no warnings."),
    click.option("-v", "--verbose", is_flag=True, callback=_set_verbosity, help="Every iteration, and each choice."),
)


def table(help: str) -> Decorator:
    return click.option("--table", type=FILE, metavar="FILE", help=f"{help} As .csv, .md or .tex.")


def pairs(items: Iterable[str], flag: str) -> dict[str, str]:
    """A name ends at the first = that is outside quotes."""
    parts = [re.findall(r"""^((?:"[^"=]*=[^"]*"|[^=])*)(=?)(.*)""", item, re.DOTALL)[0] for item in items]
    if wrong := [name for name, sign, _ in parts if not sign]:
        raise InputError(f"{flag} takes NAME=VALUE, not {quoted(wrong[0])}")
    return {name.strip(): value.strip() for name, _, value in parts}


def overrides(flags: dict[str, Any]) -> dict[str, Any]:
    """The flags under the keys of a settings file."""
    given = {name: flags[name] for name in FLAGGED if flags.get(name) is not None}
    plain = {
        name: flags.get(name) or None for name in ("model", "format", "maximize", "relax_integers", "follow_links")
    }
    folds = {"folds": flags["folds"]} if flags.get("folds") else {}
    return plain | {
        "params": by_canonical_name(pairs(flags["params"], "-p")) | folds,
        "solver": by_canonical_name(pairs(flags.get("settings", ()), "--set")) | given,
    }


def request(file: str | None, flags: dict[str, Any]) -> Request:
    from pmmcli.formats import config
    from pmmcli.workflows.request import request

    if file and file.lower().endswith((".yaml", ".yml")) and not flags["config"]:
        flags = flags | {"config": file}
        file = None
    return request(
        config.read(flags["config"]) if flags["config"] else config.Config(), overrides(flags) | {"input": file}
    )
