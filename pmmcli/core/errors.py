"""The one error that users are meant to see, and helpers for its wording."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any


class InputError(ValueError):
    """The usage, the input or the output is at fault. The message gives the place, the cause and the remedy."""

    def __init__(self, cause: str, *, file: object = None, line: int | None = None, key: str | None = None) -> None:
        super().__init__(cause)
        self.cause = cause
        self.file = file
        self.line = line
        self.key = key  # the option at fault, whose place a settings file may know

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.cause,), vars(self)

    def __str__(self) -> str:
        place = ", ".join(str(part) for part in (self.file, self.line and f"line {self.line}") if part)
        return f"{place}: {self.cause}" if place else self.cause


class NewerFormat(InputError):
    """A file was written by a later release."""


@contextmanager
def blaming(file: object) -> Iterator[None]:
    """Names `file` in every InputError that does not name one yet."""
    try:
        yield
    except InputError as error:
        error.file = error.file or file
        raise


def quoted(text: object) -> str:
    """Foreign text, short and free of control characters."""
    text = str(text)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listing(names: Iterable[object], most: int = 8, separator: str = ", ") -> str:
    texts = [str(name) for name in names]
    return separator.join(texts[:most]) + (f" and {len(texts) - most} more" if len(texts) > most else "")


def suggestion(word: str, known: Iterable[str]) -> str:
    """The remedy for an unknown name."""
    import difflib

    known = list(known)
    close = difflib.get_close_matches(word, known, 1) or [name for name in known if word.startswith(name)]
    return f"did you mean {close[0]!r}?" if close else f"choose from {listing(known, 30)}"


def extra(module: str, purpose: str, name: str = "plot") -> Any:
    """Imports a module that one of the package's extras installs."""
    try:
        return import_module(module)
    except ImportError:
        raise InputError(f"{purpose} need the extra `{name}`: pip install 'pmmcli[{name}]'") from None
