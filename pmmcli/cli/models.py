"""pmm models"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click

from pmmcli.cli import display
from pmmcli.core.options import spelled

if TYPE_CHECKING:
    from pmmcli.models.model import Model


@click.command("models")
@click.argument("name", required=False)
@click.option("--json", "as_json", is_flag=True, help="One line of JSON for each model.")
def command(name: str | None, as_json: bool) -> None:
    """List the models, or show one model's formula, parameters and an example."""
    from pmmcli import models

    chosen = [models.find(name)] if name else list(models.every())
    if as_json:
        for model in chosen:
            display.json_line(_described(model))
    elif name:
        about = _described(chosen[0])
        click.echo(f"{about['name']}: {about['title']}\n\n  minimise  {about['formula']}\n")
        rows = [
            (p["name"], "" if p["default"] is None else spelled(p["default"]), p["help"]) for p in about["parameters"]
        ]
        display.table(("parameter", "default", "meaning"), rows)
        click.echo(f"\n  {about['example']}")
    else:
        display.table(
            ("model", "input", "what it is"), [(model.name, model.reads or "none", model.title) for model in chosen]
        )
        click.echo("\n`pmm models NAME` shows its formula, its parameters and an example.")


def _described(model: Model) -> dict[str, Any]:
    from pmmcli.workflows.loading import options_of

    parameters = [
        {"name": option.name, "default": option.default, "values": option.kind.description,
         "help": option.help + (f" ({' | '.join(option.kind.choices)})" if option.kind.choices else "")}
        for option in options_of(model).values()
    ]  # fmt: skip
    texts = {name: getattr(model, name) for name in ("name", "title", "formula", "reads", "example")}
    return texts | {"parameters": parameters}
