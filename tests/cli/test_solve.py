"""pmm solve, check, info and models, as a script sees them."""

import csv
import json
import os
import shlex
import signal
import subprocess
import sys
import time
from pathlib import Path

import h5py
import pytest

from tests.support import DATA, MODELS, PMM, RENTS

DIET = DATA / "diet.mps"


def test_every_output(pmm):
    outcome = pmm(
        "solve", DIET, "--tol", 1e-9, "--json", "-o", "s.h5", "-o", "s.json", "-o", "s.csv", "--log", "log.csv"
    )
    summary = outcome.json
    assert (outcome.code, summary["status"], summary["objective"]) == (0, "optimal", pytest.approx(1.95))
    assert set(summary["iterations"]) == {
        "pmm",
        "ssn",
        "krylov",
        "factorizations",
        "interior",
        "admm",
        "pivots",
        "gradient_steps",
        "sweeps",
    }
    assert set(summary["seconds"]) == {"read", "solve", "total"}
    assert summary["size"] == {"variables": 3, "constraints": 2, "hinges": 0}
    with h5py.File("s.h5") as file:
        assert (file.attrs["format"], file.attrs["version"]) == ("pmm-solution", 1)
        assert (
            file["x"][:].tolist() == json.loads(Path("s.json").read_text())["x"] == pytest.approx([4, 1.5, 0], abs=1e-6)
        )
    table, log = (list(csv.DictReader(Path(name).read_text().splitlines())) for name in ("s.csv", "log.csv"))
    assert [row["name"] for row in table] == ["oats", "milk", "beans", "energy", "protein"]
    assert int(log[-1]["interior"]) == summary["iterations"]["interior"]


def test_l1_on_a_problem_file(pmm):
    assert pmm("solve", DIET, "-p", "l1=0.01", "--json").json["objective"] == pytest.approx(2.005, abs=1e-4)


@pytest.mark.parametrize(
    ("old", "new", "status", "member"),
    [
        ("NAME", "NAME", "optimal", "x"),
        ("ENDATA", " UP most milk 0\n UP most beans 0\nENDATA", "infeasible", "certificate/y"),
        ("cost 0.7", "cost -0.7", "unbounded", "certificate/ray"),
    ],
)
def test_check_confirms_the_truth_and_only_the_truth(pmm, old, new, status, member):
    Path("p.mps").write_text(DIET.read_text().replace(old, new))
    outcome = pmm("solve", "p.mps", "-o", "s.h5", "--json")
    assert (outcome.json["status"], outcome.code) == (status, 0 if status == "optimal" else 3)
    assert pmm("check", "p.mps", "s.h5").code == 0
    with h5py.File("s.h5", "a") as file:
        file[member][:] = -file[member][:] + (2 * file[member][:] + 0.01) * (status == "optimal")
    assert pmm("check", "p.mps", "s.h5").code == 1


def test_check_tests_a_stationary_point_on_its_majorant(pmm):
    model = [DATA / "rents.csv", "--model", "cvar-regression", "-p", "k=300", "-p", "trim=30"]
    assert pmm("solve", *model, "-o", "s.h5", "--json").json["status"] == "stationary"
    assert pmm("check", "s.h5").code == 0
    assert pmm("check", "s.h5", "-p", "trim=40").code == 1


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["absent.mps"], ["absent.mps", "no such file"]),
        ([DIET, "--tol", "small"], ["tol", "above 0"]),
        ([DIET, "--set", "presolv=no"], ["'presolve'"]),
        ([DIET, "-o", "nowhere/s.h5"], ["folder does not exist"]),
        ([DIET, "-o", "s.png"], [".h5"]),
        ([DIET, "--model", "quantil"], ["'quantile'"]),
        ([*RENTS, "-p", "quantile=1"], ["between 0 and 1"]),
        ([DIET, "--method", "dual-alm"], ["does not fit"]),
    ],
    ids=str,
)
def test_bad_input_leaves_existing_output_alone(pmm, arguments, words):
    Path("old.h5").write_text("earlier work")
    outcome = pmm("solve", *arguments, "-o", "old.h5")
    assert outcome.refused(*words) and not outcome.out
    assert [path.read_text() for path in Path().iterdir()] == ["earlier work"]


def test_names_stay_text(pmm):
    Path("r.csv").write_text("=1+1,[red]a/b\x1b[2J\n0.01,0.02\n0.02,-0.01\n")
    outcome = pmm("solve", "r.csv", "--model", "masd-portfolio", "-o", "s.csv", "-o", "s.h5")
    assert "[red]a/b\\x1b" in outcome.out
    assert Path("s.csv").read_text().splitlines()[1].startswith("'=1+1,")
    with h5py.File("s.h5") as file:
        assert file["model/assets"][1].startswith(b"[red]a/b")


def test_info_names_the_method_that_solve_takes(pmm):
    for source in ([DIET], RENTS):
        assert pmm("info", *source, "--json").json["method"] == pmm("solve", *source, "--json").json["method"]


@pytest.mark.parametrize("name", MODELS)
def test_the_example_of_each_model_solves_checks_and_plots(pmm, name):
    Path("data").symlink_to(DATA)
    assert name in pmm("models").out
    assert pmm(*shlex.split(pmm("models", name).out.splitlines()[-1])[1:], "-o", "s.h5").code == 0
    assert pmm("check", "s.h5").code == 0
    assert pmm("plot", "s.h5", "-o", "s.png", "--json").json["panels"][-1] == "convergence"
    assert Path("s.png").read_bytes().startswith(b"\x89PNG")


def test_a_missing_extra_names_the_install_command(pmm, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert pmm("plot", "s.h5", "-o", "s.png").refused("pmmcli[plot]")


def test_help_does_not_import_numpy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "pmmcli", "--help"], capture_output=True, text=True
    )
    assert "batch" in done.stdout and "numpy" not in done.stderr


def test_shell_completion(pmm, monkeypatch):
    for name, value in {
        "_PMM_COMPLETE": "bash_complete",
        "COMP_WORDS": "pmm solve --model qu",
        "COMP_CWORD": "3",
    }.items():
        monkeypatch.setenv(name, value)
    assert pmm().out.split() == ["plain,quantile"]


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGUSR1", "SIGUSR2", "SIGXCPU"])
def test_a_signal_saves_the_best_point(tmp_path, name):
    endless = [*RENTS, "--method", "admm", "--tol", "1e-30", "-v", "--json", "-o", tmp_path / "s.h5"]
    with subprocess.Popen(
        [*PMM, "solve", *endless], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as process:
        next(line for line in process.stderr if line.split()[0] == "3")
        process.send_signal(signal.Signals[name])
        sent, (out, _) = time.monotonic(), process.communicate()
    assert (process.returncode, json.loads(out)["status"]) == (128 + signal.Signals[name], "interrupted")
    assert time.monotonic() - sent < 20, "it stopped because of the signal"
    with h5py.File(tmp_path / "s.h5") as file:
        assert file["x"][:].any()


def test_a_closed_pipe_costs_no_output_file_and_is_no_verdict(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([*PMM, "solve", DIET, "-q", "-o", tmp_path / "x.json"], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")
    assert json.loads((tmp_path / "x.json").read_text())["status"] == "optimal"


@pytest.mark.parametrize("model", ["lasso", "quantile", "cvar-regression"])
def test_a_target_that_would_overflow_gets_one_message(tmp_path, model):
    (tmp_path / "huge.csv").write_text("x,y\n1,2e175\n2,1e175\n3,5e175\n")
    done = subprocess.run([*PMM, "solve", tmp_path / "huge.csv", "--model", model], capture_output=True, text=True)
    assert done.returncode == 2 and len(done.stderr.splitlines()) == 1 and "1e+100" in done.stderr
