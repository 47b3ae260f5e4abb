"""The manual is true: its commands and its Python run, its links lead somewhere, and its tables match the code."""

import os
import re
import shlex

import pytest
import yaml

from pmmcli import __version__, models
from pmmcli.core.options import declared, spelled
from pmmcli.core.settings import Settings
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
CONFIGS = sorted((ROOT / "configs").glob("*.yaml"))


def blocks(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", page.read_text())


def each(paths):
    return pytest.mark.parametrize("path", paths, ids=lambda path: path.name)


@pytest.fixture
def checkout(pmm, tmp_path, monkeypatch):
    """A folder with the examples, and an sbatch that only parses its script; test_slurm.py has the real one."""
    for name in ("data", "configs"):
        (tmp_path / name).symlink_to(ROOT / name)
    for name, body in {"sbatch": "bash -n && echo 7", "scontrol": "echo MaxArraySize = 1001"}.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{body}\n")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)


@each(PAGES)
def test_every_command_and_program_runs(path, pmm, checkout):
    for line in re.findall(r"(?m)^pmm (.*)", "".join(blocks(path, "sh"))):
        outcome = pmm(*shlex.split(line, comments=True))
        assert outcome.code == 0, f"pmm {line}\n{outcome.err}"
    for program in blocks(path, "python"):
        exec(program, {})
    examples = [yaml.safe_load(config.read_text()) for config in CONFIGS]
    assert all(yaml.safe_load(text) in examples for text in blocks(path, "yaml"))


@each(PAGES)
def test_links_and_paths_exist(path):
    text = path.read_text()
    links = [path.parent / target for target in re.findall(r"\]\(([\w./-]+)(?:#[\w-]+)?\)", text)]
    files = [ROOT / name for name in re.findall(r"`((?:pmmcli|configs|tests|data)/[\w./-]+)`", text)]
    assert [target for target in links + files if not target.exists()] == []
    for page, anchor in re.findall(r"\]\(([\w./-]*)#([\w-]+)\)", text):
        headings = re.findall(r"(?m)^#+ (.*)", (path.parent / page if page else path).read_text())
        assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@each(CONFIGS)
def test_every_settings_file_is_valid(path, pmm):
    assert pmm("batch", path, "-o", "out", "--dry-run").code == 0


def test_the_table_of_settings_is_their_declaration():
    rows = [
        f"| `{it.name}` | {'' if it.default is None else spelled(it.default)} | {it.kind.description} | {it.help} |"
        for it in declared(Settings).values()
    ]
    assert "\n".join(rows) in (ROOT / "docs" / "settings.md").read_text()


def test_every_model_is_described():
    text = "".join((ROOT / "docs" / f"{page}.md").read_text() for page in ("fitting", "portfolios", "grids"))
    assert [model.name for model in models.every() if f"`{model.name}`" not in text] == []


def test_the_citation_has_our_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == __version__
