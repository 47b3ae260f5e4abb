"""However a sweep is divided, no task is skipped; and what a batch says of itself."""

from pathlib import Path

import pandas as pd
import pytest

from tests.support import DATA

DIET = ["batch", DATA / "diet.mps", "-o", "out"]
TOPICS = [DATA / "topics.libsvm", "--model", "svm"]


def grid(first):
    return ["--grid", "l1=" + ",".join(str(first + k) for k in range(12))]


def run_array(pmm, monkeypatch, indices, *arguments):
    done = []
    for index in indices:
        shape = {"ID": index, "MIN": indices[0], "MAX": indices[-1], "STEP": 1, "COUNT": len(indices)}
        with monkeypatch.context() as patch:
            for name, value in shape.items():
                patch.setenv(f"SLURM_ARRAY_TASK_{name}", str(value))
            done.append(pmm(*arguments, "--json"))
    return done


def test_the_shape_of_an_array_belongs_to_its_sweep(pmm, monkeypatch):
    first = run_array(pmm, monkeypatch, range(4), *DIET, *grid(0))
    assert "element 1 of 4: 3 of 12 tasks; --shard 1/1" in first[0].err
    second = run_array(pmm, monkeypatch, range(1, 4), *DIET, *grid(20))
    assert len({line["task"] for outcome in second for line in outcome.lines}) == 12


def test_the_ranks_of_srun_share_a_sweep(pmm, monkeypatch):
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "2")
    tasks = []
    for rank in "01":
        monkeypatch.setenv("SLURM_PROCID", rank)
        tasks += [line["task"] for line in pmm(*DIET, *grid(0), "--json").lines]
    assert len(tasks) == len(set(tasks)) == 12


def test_job_scripts(pmm):
    emit = [*DIET, *grid(0), "--emit"]
    assert pmm(*emit, "slurm", "--scheduler-option=--array=0-1%1").refused("--throttle")
    assert "--array=0-11%2" in pmm(*emit, "slurm", "--throttle", 2).out
    for limit, warns in (("1", False), ("5:00", False), ("2:00:00", True), ("1-0", True)):
        assert ("--signal" in pmm(*emit, "slurm", f"--scheduler-option=--time={limit}").out) == warns
    assert all(" -V\n" in pmm(*emit, name).out for name in ("pbs", "torque", "sge"))


def test_a_rerun_tells_old_from_new_and_says_what_it_replaces(pmm):
    batch = ["batch", *TOPICS, "--grid", "l1=0.01,0.1", "-o", "out"]
    pmm(*batch)
    again = pmm(*batch)
    assert (again.out, again.err) == ("", "2 optimal, 2 from earlier runs\n")
    assert "2 results in this folder" in pmm(*batch, "-p", "l2=1").err
    assert max(map(len, pmm("collect", "out").out.splitlines())) <= 80


def test_status(pmm):
    pmm(*DIET, *grid(0), "--shard", "1/3")
    status = pmm("status", "out")
    assert status.code == 4 and status.out.startswith("4 of 12 tasks finished")
    pmm(*DIET, *grid(0))
    assert pmm("status", "out", "--json").json["statuses"] == {"optimal": 12}


def test_held_out_scores_are_those_of_path_and_predict(pmm):
    test = DATA / "topics-test.libsvm"
    assert pmm("batch", *TOPICS, "-p", "l2=0.01", "--grid", "l1=0.01", "--cv", 3, "--test", test, "-o", "out").code == 0
    task = pmm("collect", "out", "--json", "--table", "t.csv").json
    step = pmm("path", *TOPICS, "-p", "l2=0.01", "--values", 0.01, "--cv", 3, "--json").json
    assert task["cv"]["loss"] == pytest.approx(step["cv"]["loss"], rel=1e-4)
    assert task["test"]["accuracy"] == pmm("predict", next(Path("out").glob("*.h5")), test, "--json").json["accuracy"]
    assert {"l1", "cv_loss", "test_loss", "intercept", "x300"} <= set(pd.read_csv("t.csv"))
    assert pmm(*DIET, "--cv", 3).refused("predicts")
