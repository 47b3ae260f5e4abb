"""The limits that Linux's control groups, of either version, put on this process. Any enclosing group may set one."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

ROOT = Path("/sys/fs/cgroup")
MEMBERSHIP = Path("/proc/self/cgroup")


@cache
def memory_limit() -> int | None:
    """In bytes."""
    files = (folder / name for folder in _folders("memory") for name in ("memory.max", "memory.limit_in_bytes"))
    return min((numbers[0] for file in files if (numbers := _numbers(file))), default=None)


@cache
def cpu_quota() -> int | None:
    """In cores, rounded up."""
    shares = (
        _numbers(folder / "cpu.max") or _numbers(folder / "cpu.cfs_quota_us") + _numbers(folder / "cpu.cfs_period_us")
        for folder in _folders("cpu")
    )
    return min((math.ceil(share[0] / share[1]) for share in shares if len(share) == 2), default=None)


def _folders(controller: str) -> Iterator[Path]:
    for line in _text(MEMBERSHIP).splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            own = Path(path.lstrip("/"))
            yield from (ROOT / (controllers and controller) / group for group in (own, *own.parents))


def _numbers(file: Path) -> list[int]:
    """Those that are positive; `max` and -1 say that there is no limit."""
    return [int(word) for word in _text(file).split() if word.isdecimal() and int(word)]


def _text(file: Path) -> str:
    with suppress(OSError):
        return file.read_text()
    return ""
