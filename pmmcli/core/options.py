"""Declared options. Settings and model parameters are dataclasses of them, and flags, YAML keys and docs follow."""

from __future__ import annotations

import dataclasses
import inspect
import math
import os
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, NamedTuple, TypeVar

from pmmcli.core.errors import InputError, quoted, suggestion
from pmmcli.core.selection import unquoted

T = TypeVar("T")


class Kind(NamedTuple):
    """A type of value. `convert` takes text or a Python value, and raises ValueError if it does not fit."""

    description: str
    convert: Callable[[Any], Any]
    choices: tuple[str, ...] = ()
    is_whole: bool = False
    holds: str = ""  # what a file or an array gives it: numbers, image, returns, periods, groups, square or text
    is_inline: Callable[[str], bool] = lambda text: False  # whether a text is the value itself, and no file's name
    is_by_name: bool = False  # it is set for one name at a time, as OPTION.NAME, and holds a dict


class Option(NamedTuple):
    name: str
    default: Any
    kind: Kind
    help: str


def _require(condition: bool) -> None:
    if not condition:
        raise ValueError


def _real(value: Any) -> float:
    _require(not isinstance(value, bool) and "_" not in str(value) and math.isfinite(float(value)))
    return float(value)


def number(description: str, fits: Callable[[float], bool]) -> Kind:
    def convert(value: Any) -> float:
        _require(fits(_real(value)))
        return float(value)

    return Kind(description, convert)


def integer(least: int, most: float = math.inf) -> Kind:
    def convert(value: Any) -> int:
        _require(_real(value).is_integer() and least <= float(value) <= most)
        return int(float(value))

    return Kind(f"a whole number from {least}" + (f" to {most}" if most < math.inf else ""), convert, is_whole=True)


def choice(*names: str) -> Kind:
    def convert(value: Any) -> str:
        word = {True: "on", False: "off"}[value] if isinstance(value, bool) else str(value).lower()
        word = word if word in names else {"true": "on", "false": "off"}.get(word, word.replace("_", "-"))
        return names[names.index(word)]

    return Kind("one of " + ", ".join(names), convert, names)


def _flag(value: Any) -> bool:
    return ["false", "no", "off", "0", "true", "yes", "on", "1"].index(str(value).lower()) >= 4


def _text(value: Any) -> str:
    _require(isinstance(value, str | int | float | os.PathLike) and value != "")
    return str(value)


def is_array(value: Any) -> bool:
    return not isinstance(value, str | os.PathLike) and (hasattr(value, "__len__") or hasattr(value, "toarray"))


def _data(value: Any) -> Any:
    """Data in memory is checked by its reader. A list in a settings file, whose items are texts, is joined."""
    if isinstance(value, list) and value and all(isinstance(item, str) for item in value) and _is_list(",".join(value)):
        return ",".join(value)
    return value if is_array(value) else _text(value)


def _number_or_data(value: Any) -> Any:
    if is_array(value) or not _is_list(str(value)) or "," in str(value):
        return _data(value)
    return float(value)


def _is_list(text: str) -> bool:
    try:
        return not any(math.isnan(float(item)) for item in text.split(","))
    except ValueError:
        return False


def _lines(value: Any) -> str:
    return "\n".join(map(_text, value)) if isinstance(value, list | tuple) else _text(value)


def _names(value: Any) -> str:
    """A list is joined by commas, with quotes around any name that has one."""
    if not is_array(value):
        return _text(value)
    names = [str(name) for name in value]
    return _text(",".join('"' + name.replace('"', '""') + '"' if set(name) & set(',"') else name for name in names))


def _labels(value: Any) -> Any:
    """A list becomes text that ends in a comma if it has one label. What has names of its own stays data."""
    return value if hasattr(value, "items") else _names(value) + "," * (is_array(value) and len(value) == 1)


def _amount(value: Any) -> float | str:
    """A factor and an infinity stay text, which JSON can hold."""
    text = str(value).strip().lower()
    if text.endswith("x"):
        return f"{spelled(_real(text[:-1]))}x"
    return spelled(float(value)) if math.isinf(float(value)) else _real(value)


def _fractions(value: Any) -> str:
    """In rising order."""
    levels = sorted(set(map(_real, value if is_array(value) else str(value).split(","))))
    _require(bool(levels) and levels[0] > 0 and levels[-1] < 1)
    return ",".join(map(spelled, levels))


def _flag_or_text(value: Any) -> bool | str:
    word = str(value).lower()
    return word == "true" if word in ("true", "false") else _text(value)


def or_word(kind: Kind, word: str) -> Kind:
    """That kind, or this word."""

    def is_word(value: Any) -> bool:
        return isinstance(value, str) and value.lower() == word

    return kind._replace(
        description=f"{kind.description}, or {word}",
        convert=lambda value: word if is_word(value) else kind.convert(value),
        is_inline=lambda text: is_word(text) or kind.is_inline(text),
    )


REAL = Kind("a finite number", _real)
POSITIVE = number("a number above 0", lambda value: value > 0)
NON_NEGATIVE = number("a number from 0", lambda value: value >= 0)
FRACTION = number("a number strictly between 0 and 1", lambda value: 0 < value < 1)
FRACTIONS = Kind("numbers strictly between 0 and 1, with commas", _fractions)
SHARE = number("a number above 0 and at most 1", lambda value: 0 < value <= 1)
FLAG = Kind("true or false", _flag)
AMOUNT = Kind("a number, or a factor such as 1.1x", _amount, is_by_name=True)
FLAG_OR_PATTERN = Kind("true, false or a pattern of names", _flag_or_text)
TEXT = Kind("a name or a number", _text)
NAMES = Kind("names or numbers, with commas", _names)
NUMBERS = Kind("a number, a list with commas, or a file", _number_or_data, holds="numbers", is_inline=_is_list)
GRID = Kind("a number or a file", _number_or_data, holds="numbers")
COLUMN = Kind("a column or a file", _data, holds="numbers", is_inline=lambda text: True)
RETURNS = Kind("a file", _data, holds="returns")
PER_PERIOD = Kind("a list with commas, or a file", _data, holds="periods", is_inline=_is_list)
GROUPS = Kind("a file", _data, holds="groups")
LABELS = Kind("labels with commas, or a file", _labels, holds="groups", is_inline=lambda text: "," in text)
SQUARE = Kind("a file", _data, holds="square")
IMAGE = Kind("a file", _data, holds="image")
IMAGE_OR_FORMULA = Kind("a file or a formula", _data, holds="image", is_inline=lambda text: ":" in text)
CONDITIONS = Kind(
    "linear conditions or a file", _lines, holds="text", is_inline=lambda text: bool(set(text) & set("=<>≤≥"))
)


def option(default: Any, kind: Kind, help: str) -> Any:
    """A dataclass field that users can set."""
    return dataclasses.field(default=default, metadata={"kind": kind, "help": help})


@cache
def declared(cls: Any) -> dict[str, Option]:
    """A class's own options come before those that it inherits."""
    fields = {field.name: field for field in dataclasses.fields(cls)}
    names = dict.fromkeys(name for base in cls.__mro__ for name in inspect.get_annotations(base))
    return {name: Option(name, fields[name].default, **fields[name].metadata) for name in names}


def canonical(given: str) -> str:
    """The option's own name may have hyphens for underscores. What follows a dot is the user's, but for its quotes."""
    name, dot, member = unquoted(given.strip()).partition(".")
    return name.replace("-", "_") + dot + member


def by_canonical_name(values: Mapping[str, Any]) -> dict[str, Any]:
    return {canonical(name): value for name, value in values.items()}


def option_of(given: str) -> str:
    return canonical(given).partition(".")[0]


def converted(cls: type, given: str, value: Any, noun: str) -> Any:
    """One value, as the option of that name takes it."""
    options = declared(cls)
    name, dot, member = canonical(given).partition(".")
    if name not in options or (dot and not options[name].kind.is_by_name):
        raise InputError(f"unknown {noun} {quoted(given)}; {suggestion(name, options)}", key=given)
    kind = options[name].kind
    if kind.is_by_name and not member:
        raise InputError(f"the {noun} {name} needs a name or a pattern, as in {name}.NAME or {name}.*", key=given)
    try:
        return None if value is None else kind.convert(value)
    except (TypeError, ValueError, OverflowError):
        cause = f"the {noun} {name}{dot}{member} must be {kind.description}, not {quoted(value)}"
        raise InputError(cause, key=given) from None


def parse(cls: type[T], values: Mapping[str, Any], noun: str) -> T:
    """Builds `cls` from what the user gave. None leaves an option at its default."""
    parsed: dict[str, Any] = {}
    for given, value in values.items():
        name, _, member = canonical(given).partition(".")
        if (value := converted(cls, given, value, noun)) is not None:
            parsed[name] = parsed.get(name, {}) | {member: value} if member else value
    return cls(**parsed)


def changed(instance: Any) -> dict[str, Any]:
    """The options that are not at their defaults."""
    options = declared(instance.__class__)
    return {name: value for name, value in vars(instance).items() if is_array(value) or value != options[name].default}


def spelled(value: Any) -> str:
    """A value as a user would type it."""
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return str(value).lower() if isinstance(value, bool) else str(value)
