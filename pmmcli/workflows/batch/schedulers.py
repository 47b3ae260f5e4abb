"""Job scripts for Slurm, PBS Pro, Torque, Grid Engine and LSF, and submission to Slurm."""

from __future__ import annotations

import os
import re
import shlex
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from pmmcli.core.errors import InputError, quoted

USUAL_LIMIT = 1000  # on the size of an array: the default of Slurm and of LSF
WARNED_FROM = 20  # minutes; Slurm's warning can come two minutes before the end, and its TERM serves shorter jobs
ARRAY_OPTIONS = {
    "slurm": r"(^|\s)(--ar|-a)",
    "pbs": r"(^|\s)-J",
    "torque": r"(^|\s)-t\b",
    "sge": r"(^|\s)-t\b",
    "lsf": r"(^|\s)-J",
}


class Dialect(NamedTuple):
    prefix: str
    array: str
    throttled: str  # the same, with at most so many elements at a time
    cores: str
    others: tuple[str, ...]  # the job's name, its environment, a warning signal, and no log in the working folder
    element: str
    job: str


DIALECTS = {
    "slurm": Dialect(
        "#SBATCH",
        "--array=0-{last}",
        "--array=0-{last}%{throttle}",
        "--cpus-per-task={cores}",
        ("--job-name=pmm", "--output=/dev/null"),
        "SLURM_ARRAY_TASK_ID",
        "SLURM_ARRAY_JOB_ID",
    ),
    "pbs": Dialect(
        "#PBS",
        "-J 1-{size}",
        "-J 1-{size}%{throttle}",
        "-l select=1:ncpus={cores}",
        ("-N pmm", "-V", "-r y", "-j oe", "-o /dev/null"),
        "PBS_ARRAY_INDEX",
        "PBS_JOBID",
    ),
    "torque": Dialect(
        "#PBS",
        "-t 1-{size}",
        "-t 1-{size}%{throttle}",
        "-l nodes=1:ppn={cores}",
        ("-N pmm", "-V", "-r y", "-j oe", "-o /dev/null"),
        "PBS_ARRAYID",
        "PBS_JOBID",
    ),
    "sge": Dialect(
        "#$",
        "-t 1-{size}",
        "-t 1-{size} -tc {throttle}",
        "-pe smp {cores}",
        ("-N pmm", "-V", "-S /bin/bash", "-notify", "-j y", "-o /dev/null"),
        "SGE_TASK_ID",
        "JOB_ID",
    ),
    "lsf": Dialect(
        "#BSUB",
        '-J "pmm[1-{size}]"',
        '-J "pmm[1-{size}]%{throttle}"',
        '-n {cores} -R "span[hosts=1]"',
        ("-wa USR2", "-wt 1", "-o /dev/null"),
        "LSB_JOBINDEX",
        "LSB_JOBID",
    ),
}


def array_limit(scheduler: str, stated: int | None) -> int:
    """Slurm is asked; for the others the user's word counts."""
    if scheduler == "slurm":
        with suppress(InputError):
            found = re.findall(r"(?:MaxArraySize\s*=\s*|max_array_tasks=)(\d+)", _ask(["scontrol", "show", "config"]))
            return max(1, min(map(int, found), default=USUAL_LIMIT))
    return stated or USUAL_LIMIT


def script(
    scheduler: str,
    arguments: Sequence[str],
    logs: Path,
    size: int,
    cores: int,
    options: Sequence[str],
    throttle: int | None = None,
) -> str:
    """Users' text stands only in quoted words of the shell, never in a directive, which has no safe quoting."""
    if broken := [option for option in options if not option.isprintable()]:
        raise InputError(f"a scheduler option must be one line of text, not {quoted(broken[0])}")
    dialect = DIALECTS[scheduler]
    if clashing := [option for option in options if re.search(ARRAY_OPTIONS[scheduler], option)]:
        cause = f"{quoted(clashing[0])} would change the array, and its elements would leave tasks out"
        raise InputError(f"{cause}; give --array-size N for fewer elements, or --throttle N for fewer at a time")
    size = max(size, 2) if scheduler == "pbs" else size  # PBS has no arrays of one
    directives = [
        (dialect.throttled if throttle else dialect.array).format(size=size, last=size - 1, throttle=throttle)
    ]
    directives += dialect.others
    if scheduler == "slurm" and _minutes(options) >= WARNED_FROM:
        directives.append("--signal=B:USR1@60")
    directives += [dialect.cores.format(cores=cores)] * (cores > 1 or scheduler != "sge")
    command = " ".join(map(_word, [sys.executable, "-P", "-m", "pmmcli", "batch"]))
    lines = [
        "#!/bin/bash",
        *(f"{dialect.prefix} {directive}" for directive in [*directives, *options]),
        "set -e",
        f"mkdir -p {_word(str(logs))}",
        f'exec >> {_word(str(logs))}/"${{{dialect.job}:-job}}_${dialect.element}.log" 2>&1',
        f"cd {_word(os.getcwd())}",
        "# exec lets the scheduler's signals reach pmm, which then saves its best point.",
        f'exec {command} --shard "${dialect.element}/{size}" {" ".join(map(_word, arguments))}',
    ]
    return "\n".join(lines) + "\n"


def _minutes(options: Sequence[str]) -> int:
    """Of Slurm's time limit, in whole minutes; 0 if it is not given."""
    found = re.search(r"(?:^|\s)(?:--time[= ]|-t ?)(?:(\d+)-)?(\d+)(:\d+)?(:\d+)?", " ".join(options))
    if not found:
        return 0
    days, first, second, third = found.groups()
    return 1440 * int(days or 0) + (60 * int(first) + int((second or ":0")[1:]) if days or third else int(first))


def _word(text: str) -> str:
    """One word on one line, whatever it holds."""
    if text.isprintable():
        return shlex.quote(text)
    return "$'" + "".join(f"\\x{byte:02x}" for byte in os.fsencode(text)) + "'"


def submit_to_slurm(text: str) -> str:
    """The job's number."""
    return _ask(["sbatch", "--parsable"], text).strip().split(";")[0]


def _ask(command: list[str], text: str = "") -> str:
    try:
        done = subprocess.run(command, input=text, capture_output=True, text=True, timeout=120)
    except (OSError, subprocess.TimeoutExpired) as error:
        raise InputError(f"cannot run {command[0]} ({error}); use --emit slurm, and submit where Slurm is") from None
    if done.returncode:
        raise InputError(f"{command[0]} refused: {' '.join(done.stderr.split())}")
    return done.stdout
