"""pmm batch"""

from __future__ import annotations

import logging
import os
from collections import Counter
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click

from pmmcli.cli import display, flags
from pmmcli.cli.progress import Progress
from pmmcli.core.errors import InputError
from pmmcli.workflows.signals import Signals

if TYPE_CHECKING:
    from pmmcli.workflows.batch.folder import Folder
    from pmmcli.workflows.batch.runner import Batch
    from pmmcli.workflows.batch.sweep import Sweep, Task

log = logging.getLogger(__name__)
FOR_THE_SCHEDULER = ("submit", "emit", "array_size", "throttle", "scheduler_options", "shard", "dry_run")


@click.command("batch")
@click.argument("files", nargs=-1, type=flags.FILE, metavar="SWEEP.yaml | FILE...")
@click.option("-o", "--output", required=True, type=flags.FILE, metavar="DIR", help="Gets one solution file a task.")
@flags.problem
@click.option("--grid", multiple=True, metavar="NAME=A,B,...", help="Sweep a parameter or a setting.")
@click.option("--scenarios", type=flags.FILE, metavar="TABLE", help="A task for each row; the columns are parameters.")
@click.option("--cv", type=click.IntRange(2), metavar="K", help="Score each task by cross-validation on K folds.")
@flags.folds
@click.option("--seed", type=click.IntRange(0), default=0, help="Of those folds.")
@click.option("--test", type=click.Path(exists=True, dir_okay=False), help="Score each task on these samples.")
@flags.solver
@click.option("-j", "--jobs", type=click.IntRange(1), default=1, help="Tasks at a time, which share the cores.")
@click.option("--retry", is_flag=True, help="Also run the tasks that failed, stalled or met a limit.")
@click.option("--dry-run", is_flag=True, help="Check the sweep and list its tasks.")
@click.option("--checkpoint", type=click.FloatRange(0), default=60.0, metavar="SECONDS", help="Default: 60.")
@click.option("--shard", metavar="I/N", help="Run only every N-th task. Default: this array element's share.")
@click.option("--submit", type=click.Choice(["slurm"]), help="Submit the sweep as a job array.")
@click.option("--emit", type=click.Choice(["slurm", "pbs", "torque", "sge", "lsf"]), help="Print a job script.")
@click.option("--array-size", type=click.IntRange(1), help="Most elements. Default: the scheduler's limit.")
@click.option("--throttle", type=click.IntRange(1), metavar="N", help="Most elements that run at a time.")
@click.option("--scheduler-option", "scheduler_options", multiple=True, help="A directive, such as --time=2:00:00.")
@flags.reporting
def command(files: tuple[str, ...], output: str, **given: Any) -> int:
    """Run many solves. Running the same command again does only what is left."""
    signals = Signals()
    from pmmcli.workflows.batch.folder import Folder
    from pmmcli.workflows.batch.runner import Batch

    identity, sweep = _sweep(files, given)
    folder = Folder(output)
    if given["emit"] or (given["submit"] and given["dry_run"]):
        click.echo(_script(sweep, folder, given)[0], nl=False)
        return 0
    batch = Batch(sweep, folder, given["jobs"], given["retry"], given["checkpoint"])
    if given["dry_run"]:
        return _list(batch, _share(sweep, folder, given), given["as_json"])
    folder.create()
    folder.keep_plan(identity, sweep)
    if given["submit"]:
        return _submit(sweep, folder, given)
    folder.tidy()
    return _run(batch, _share(sweep, folder, given), signals, given)


def _sweep(files: tuple[str, ...], given: dict[str, Any]) -> tuple[str, Sweep]:
    """What tells the sweep from others in the same folder, and the sweep."""
    from pmmcli.formats import config
    from pmmcli.workflows.batch import arrays
    from pmmcli.workflows.batch.planning import plan
    from pmmcli.workflows.request import Scoring

    sweeps = [file for file in files if file.lower().endswith((".yaml", ".yml"))]
    sweeps += [given["config"]] if given["config"] else []
    if len(sweeps) > 1:
        raise InputError("give one sweep file at a time")
    inputs = [file for file in files if file not in sweeps]
    grid = {
        key: [value.strip() for value in values.split(",")]
        for key, values in flags.pairs(given["grid"], "--grid").items()
    }
    settings = config.read(sweeps[0], ["grid", "scenarios"]) if sweeps else config.Config()
    sweep = plan(settings, inputs, flags.overrides(given), grid, given["scenarios"])
    sweep = replace(
        sweep, scoring=Scoring(given["cv"], given["seed"], given["test"] and os.path.abspath(given["test"]))
    )
    sweep.request(next(sweep.tasks()))
    if not (given["shard"] or arrays.element(os.environ)):  # whoever submitted the array has checked them
        sweep.require_names()
    return "\n".join(map(os.path.abspath, filter(None, [*sweeps, *inputs, given["scenarios"]]))), sweep


def _share(sweep: Sweep, folder: Folder, given: dict[str, Any]) -> list[Task]:
    from pmmcli.workflows.batch import arrays

    tasks = list(sweep.tasks())
    element = arrays.element(os.environ)
    shares = {}
    if given["shard"]:
        shares["shard"] = arrays.shard(given["shard"])
    else:
        shares |= {"element": arrays.share(element, folder, sweep, not given["dry_run"])} if element else {}
        shares["rank"] = arrays.rank(os.environ)
    for share in shares.values():
        tasks = tasks[share]
    parts = [f"{name} {share.start + 1} of {share.step}" for name, share in shares.items() if share.step > 1]
    if parts and not given["quiet"]:
        remedy = "" if given["shard"] else "; --shard 1/1 takes them all"
        click.echo(f"{', '.join(parts)}: {len(tasks)} of {sweep.size} tasks{remedy}", err=True)
    return tasks


def _list(batch: Batch, tasks: list[Task], as_json: bool) -> int:
    for task in tasks:
        record = batch.finished(task)
        status = record.summary["status"] if record else "pending"
        if as_json:
            display.json_line({"task": task.name, "grid": task.point, "status": status, "input": task.input})
        else:
            print(f"{task.name}  {status}")
    return 0


def _run(batch: Batch, tasks: list[Task], signals: Signals, given: dict[str, Any]) -> int:
    from pmmcli.core.status import SOLVED
    from pmmcli.workflows.batch.runner import labelled

    statuses = Counter[str]()
    pending = []
    lines = display.Lines("task", (task.name for task in tasks), given["as_json"])

    for task in tasks:
        if not (record := batch.finished(task)):
            pending.append(task)
            continue
        statuses[record.summary["status"]] += 1
        if given["as_json"]:
            display.json_line(labelled(task, record.summary) | {"earlier": True})
    if replaced := sum(map(batch.would_replace, pending)):
        log.warning(
            "%d results in this folder are for other parameters, settings or data, and will be replaced", replaced
        )
    with Progress(given["quiet"], given["verbose"], len(pending)) as progress:
        for done, (task, summary) in enumerate(batch.run(pending, signals), 1):
            statuses[summary["status"]] += 1
            with progress.aside():
                lines.show(labelled(task, summary), task.name)
            progress.show(task.name, done)
    if not given["quiet"]:
        counts = dict(statuses) | {
            "left": len(tasks) - statuses.total(),
            "from earlier runs": len(tasks) - len(pending),
        }
        click.echo(", ".join(f"{count} {name}" for name, count in counts.items() if count) or "no tasks", err=True)
    if signals.received and (statuses["interrupted"] or statuses.total() < len(tasks)):
        return signals.exit_code
    return 0 if set(statuses) <= set(SOLVED) else 4


def _script(sweep: Sweep, folder: Folder, given: dict[str, Any]) -> tuple[str, int]:
    """The job script, which repeats this very command, and the size of its array."""
    from pmmcli.workflows.batch import schedulers

    scheduler = given["emit"] or given["submit"]
    context = click.get_current_context()
    options = []
    for parameter in context.command.params:
        name = str(parameter.name)
        value = context.params.get(str(parameter.name))
        typed = context.get_parameter_source(name) == click.core.ParameterSource.COMMANDLINE
        if typed and isinstance(parameter, click.Option) and name not in FOR_THE_SCHEDULER:
            values = value if parameter.multiple else [value]
            options += [parameter.opts[-1] + ("" if parameter.is_flag else f"={item}") for item in values or ()]
    size = min(sweep.size, given["array_size"] or sweep.size, schedulers.array_limit(scheduler, given["array_size"]))
    cores = given["jobs"] * (sweep.request(next(sweep.tasks())).settings.threads or 1)
    arguments = [*options, "--", *context.params["files"]]
    logs = (folder.own / "logs").absolute()
    return schedulers.script(
        scheduler, arguments, logs, size, cores, given["scheduler_options"], given["throttle"]
    ), size


def _submit(sweep: Sweep, folder: Folder, given: dict[str, Any]) -> int:
    from pmmcli.workflows.batch import schedulers

    script, size = _script(sweep, folder, given)
    job = schedulers.submit_to_slurm(script)
    if given["as_json"]:
        display.json_line({"job": job, "tasks": sweep.size, "elements": size, "logs": str(folder.own / "logs")})
    else:
        click.echo(
            display.printable(
                f"submitted job {job}: {sweep.size} tasks in {size} elements, with logs in {folder.own / 'logs'}"
            )
        )
    return 0
