"""Writing: a file appears under its name whole or not at all, and text from users stays text."""

from __future__ import annotations

import csv
import io
import os
import stat
from collections.abc import Collection, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from pmmcli.core.errors import InputError

PARTIAL = ".partial"


def write(path: str | Path, content: bytes | Iterable[bytes]) -> None:
    """Under a temporary name, flushed to the disk, then renamed. Devices and pipes are written in place."""
    chunks = [content] if isinstance(content, bytes) else content
    try:
        if _is_stream(Path(path)):
            with open(path, "wb") as file:
                file.writelines(chunks)
            return
        target = Path(path).resolve()
        temporary = _temporary(target)
        try:
            with temporary.open("xb") as file:
                file.writelines(chunks)
                file.flush()
                with suppress(OSError):  # a file that is replaced keeps its permissions
                    os.fchmod(file.fileno(), stat.S_IMODE(target.stat().st_mode))
                os.fsync(file.fileno())
            temporary.replace(target)
        finally:
            with suppress(OSError):
                temporary.unlink()
    except OSError as error:
        raise unwritable(path, error) from None


def require_writable(path: str | Path, suffixes: Collection[str] = (), inputs: Iterable[str | None] = ()) -> None:
    """Finds out now what would otherwise be found after the work."""
    target = Path(path)
    if suffixes and target.suffix.lower() not in suffixes:
        raise InputError(f"cannot tell what to write; end the name with one of {', '.join(suffixes)}", file=path)
    try:
        if target.is_dir():
            raise InputError("cannot write it: it is a folder", file=path)
        if target.exists() and any(name and Path(name).exists() and target.samefile(name) for name in inputs):
            raise InputError("writing it would destroy the input; choose another name", file=path)
        if target.exists() and not os.access(target, os.W_OK):
            raise InputError("cannot write it: it is read-only", file=path)
        if not _is_stream(target):
            probe = _temporary(target.resolve())
            try:
                probe.write_bytes(b"0")
            finally:
                probe.unlink(missing_ok=True)
    except OSError as error:
        raise unwritable(path, error) from None


def require_distinct(paths: Iterable[str | None]) -> None:
    """Of outputs that hold different things."""
    targets = [Path(path).resolve() for path in paths if path and not _is_stream(Path(path))]
    if repeated := [target for target in targets if targets.count(target) > 1]:
        raise InputError("two outputs have this name, so one would be lost; rename one", file=repeated[0].name)


def _is_stream(path: Path) -> bool:
    return path.exists() and not path.is_file()


def _temporary(target: Path) -> Path:
    return target.with_name(f".{target.name[:50]}.{os.urandom(6).hex()}{PARTIAL}")


def unwritable(path: str | Path, error: OSError) -> InputError:
    if isinstance(error, FileNotFoundError):
        return InputError("cannot write it: its folder does not exist; create that first", file=path)
    return InputError(f"cannot write it: {(error.strerror or str(error)).lower()}", file=path)


def csv_text(header: Iterable[str], rows: Iterable[Iterable[Any]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_cell, header))
    writer.writerows(map(_cell, row) for row in rows)
    return text.getvalue()


def _cell(value: Any) -> Any:
    """A spreadsheet runs text that starts like a formula, so such text gets an apostrophe."""
    if isinstance(value, str):
        value = value.replace("\r", " ").encode(errors="replace").decode()
        return "'" + value if value.lstrip().startswith(("=", "+", "-", "@")) or value.startswith("\t") else value
    return "" if value != value else value
