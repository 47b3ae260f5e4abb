"""Variables and rows, picked by a name or by a pattern."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from functools import cached_property

from pmmcli.core.errors import InputError, listing, quoted

ITEM = re.compile(r"""(?:"[^"]*"|'[^']*'|\[[^\]]*\]|\([^)]*\)|[^,])+""")
MOST_COMPARED = 20_000  # names, in the search for those near a misspelt one


def unquoted(text: str) -> str:
    return text[1:-1] if re.fullmatch(r"""'[^']*'|"[^"]*\"""", text) else text


def items(text: str) -> list[str]:
    """Of a list with commas. One inside quotes or brackets belongs to a name."""
    return [item.strip() for item in ITEM.findall(text)]


class Selector:
    """Holds the names of each kind, such as "row" and "variable". `KIND:NAME` looks among one kind only."""

    def __init__(self, names: Mapping[str, Sequence[str]]) -> None:
        self.names = names

    @cached_property
    def _places(self) -> dict[str, dict[str, int]]:
        return {kind: {name: k for k, name in enumerate(names)} for kind, names in self.names.items()}

    def select(self, wanted: str, purpose: str, kinds: Sequence[str] = ()) -> tuple[str, list[int]]:
        """The kind and the places of what is named. An exact name wins over a pattern, in which only * is special."""
        kinds = kinds or list(self.names)
        name = unquoted(wanted)
        prefix, colon, rest = name.partition(":")
        if colon and prefix in kinds and not self._exact(name, kinds):
            kinds = [prefix]
            name = unquoted(rest)
        found = self._exact(name, kinds) or self._matching(name, kinds)
        if len(found) > 1:
            choices = " or ".join(f"{purpose}{kind}:{name}" for kind in found)
            raise InputError(f"{quoted(name)} names both a {' and a '.join(found)}; write {choices}")
        if not found:
            cause = f"{quoted(purpose + wanted)} matches no {' or '.join(kinds)}"
            raise InputError(f"{cause}; {self._nearest(name, kinds)}")
        return found.popitem()

    def _exact(self, name: str, kinds: Sequence[str]) -> dict[str, list[int]]:
        return {kind: [self._places[kind][name]] for kind in kinds if name in self._places[kind]}

    def _matching(self, pattern: str, kinds: Sequence[str]) -> dict[str, list[int]]:
        if "*" not in pattern:
            return {}
        first, *middle, last = map(re.escape, pattern.split("*"))
        fits = re.compile(first + "".join(f"(?>.*?{part})" for part in middle) + f".*{last}").fullmatch
        found = {kind: [k for k, name in enumerate(self.names[kind]) if fits(name)] for kind in kinds}
        return {kind: places for kind, places in found.items() if places}

    def _nearest(self, name: str, kinds: Sequence[str]) -> str:
        import difflib

        if elsewhere := self._exact(name, list(self.names)):
            return f"it is a {next(iter(elsewhere))}"
        known = [other for kind in kinds for other in self.names[kind]]
        letters = set(name.lower())
        alike = sorted(known, key=lambda other: len(letters ^ set(other.lower())))[:MOST_COMPARED]
        folded = {other.lower(): other for other in alike}
        if close := difflib.get_close_matches(name.lower(), folded, 3, 0.5):
            return f"did you mean {listing((quoted(folded[other]) for other in close), separator=' or ')}?"
        return f"there are {listing(map(quoted, known))}" if known else "there are none"
