"""Settings and sweep files. A scalar stays text until its own option converts it, so YAML's guesses play no part."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pmmcli.core.errors import InputError, blaming, quoted, suggestion
from pmmcli.formats.source import Source

KEYS = ("input", "model", "params", "solver", "format", "maximize", "relax_integers", "follow_links", "version")
MAX_NODES = 10**6
MAX_DEPTH = 20
MAX_BYTES = 10**7  # after aliases are expanded


@dataclass
class Config:
    file: str | None = None
    folder: Path = Path()
    values: dict[str, Any] = field(default_factory=dict)
    lines: dict[str, int] = field(default_factory=dict)  # by dotted key

    def section(self, name: str) -> dict[str, Any]:
        section = self.values.get(name) or {}
        if not isinstance(section, dict):
            raise self.error(name, f"{name} must be a mapping, such as {name}: {{name: value}}")
        return section

    def error(self, key: str, cause: str) -> InputError:
        return InputError(cause, file=self.file, line=self.lines.get(key))

    def key_of(self, option: str | None) -> str:
        """The dotted key under which the file sets this option, or ''."""
        keys = (f"{section}{option}" for section in ("params.", "solver.", ""))
        return next((key for key in keys if key in self.lines), "")

    def path(self, name: str) -> str:
        """Paths are relative to the file."""
        return name if name == "-" else str(self.folder / Path(name).expanduser())


def read(path: str, more_keys: Collection[str] = ()) -> Config:
    import yaml

    source = Source(path)
    config = Config(source.name, source.path.parent if source.path.is_file() else Path())
    with blaming(source.name):
        if len(source.text) > MAX_BYTES:
            raise InputError(f"a settings file is limited to {MAX_BYTES // 10**6} MB")
        try:
            _require_few_nodes(source.text)
            root = yaml.compose(source.text.decode(), yaml.SafeLoader)
        except yaml.YAMLError as error:
            mark = getattr(error, "problem_mark", None)
            problem = getattr(error, "problem", None) or error
            raise InputError(f"this is not valid YAML: {problem}", line=mark and mark.line + 1) from None
        except RecursionError:
            raise InputError(f"the nesting is past the limit of {MAX_DEPTH} levels") from None
        values = {} if root is None else _Converter(config.lines).convert(root, "", 0)
        if not isinstance(values, dict):
            raise InputError("expected a mapping with keys such as input, model, params and solver", line=1)
    config.values = {key.lower().replace("-", "_"): value for key, value in values.items()}
    if unknown := next((key for key in config.values if key not in (*KEYS, *more_keys)), None):
        remedy = (
            "a sweep runs with pmm batch"
            if unknown in ("grid", "scenarios")
            else suggestion(unknown, (*KEYS, *more_keys))
        )
        raise config.error(unknown, f"unknown key {quoted(unknown)}; {remedy}")
    if not isinstance(config.values.get("model"), str | None):
        raise config.error("model", "model must be one name; for several, list them under grid: and use pmm batch")
    if config.values.get("version", "1") != "1":
        raise config.error("version", "this version of the format is newer than this pmm; upgrade pmm")
    return config


def _require_few_nodes(text: bytes) -> None:
    """The compiled parser counts them in far less time than it takes to compose them."""
    import yaml

    if len(text) > MAX_NODES:
        events = yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
        depth = 0
        for count, event in enumerate(events):
            depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
            if count > MAX_NODES or depth > MAX_DEPTH + 1:
                cause = f"it is past the limit of {MAX_NODES} values or {MAX_DEPTH} levels"
                raise InputError(cause, line=event.start_mark.line + 1 if event.start_mark else None)


class _Converter:
    def __init__(self, lines: dict[str, int]) -> None:
        self.lines = lines
        self.nodes = 0

    def convert(self, node: Any, key: str, depth: int) -> Any:
        self.nodes += 1
        line = node.start_mark.line + 1
        if self.nodes > MAX_NODES or depth > MAX_DEPTH:
            raise InputError(
                f"its aliases expand past the limit of {MAX_NODES} values or {MAX_DEPTH} levels", line=line
            )
        if "python/" in node.tag or node.tag.startswith("!"):
            raise InputError(f"the tag {quoted(node.tag)} is not supported; write plain values", line=line)
        if node.id == "scalar" and depth > 1 and node.tag.endswith(":null") and not node.value:
            raise InputError(f"{key[:-1]} has no value; give one, or null for the default", line=line)
        if node.id == "scalar":
            return None if node.tag.endswith(":null") else node.value
        if node.id == "sequence":
            return [self.convert(item, key, depth + 1) for item in node.value]
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        for name_node, value_node in node.value:
            name = name_node.value
            line = name_node.start_mark.line + 1
            if not isinstance(name, str) or name in own:
                raise InputError(
                    f"the key {quoted(name)} is repeated" if isinstance(name, str) else "a key must be a name",
                    line=line,
                )
            self.lines[f"{key}{name}"] = line
            value = self.convert(value_node, f"{key}{name}.", depth + 1)
            if name != "<<":
                own[name] = value
                continue
            for part in value if isinstance(value, list) else [value]:
                if not isinstance(part, dict):
                    raise InputError("<< merges mappings only", line=line)
                merged = part | merged
        return merged | own
