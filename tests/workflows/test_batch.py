"""Sweeps: nothing finished is lost or done twice, whatever happens."""

import errno
import os
import random
import resource
import signal
import subprocess
import time
from pathlib import Path

import h5py
import pytest

from pmmcli import Solver, read_solution
from pmmcli.formats import output, solution
from pmmcli.workflows.batch import schedulers
from tests.support import DATA, PMM, wait_for

BATCH = ["batch", "sweep.yaml", "-o", "out"]


def sweep(count=6, more=""):
    if not Path("rents.csv").exists():
        Path("rents.csv").write_bytes((DATA / "rents.csv").read_bytes())
    values = ", ".join(str(k / 100) for k in range(count))
    Path("sweep.yaml").write_text(
        f"input: '*.csv'\nmodel: quantile\nparams: {{target: rent}}\ngrid: {{params.l1: [{values}]}}\n{more}"
    )


def versions():
    return {path.name: (path.stat().st_ino, path.stat().st_mtime_ns) for path in Path("out").glob("*.h5")}


def statuses(outcome):
    return sorted(line["status"] for line in outcome.lines)


def test_a_batch_gives_what_single_solves_give(pmm):
    sweep()
    assert len(pmm(*BATCH, "--dry-run").out.splitlines()) == 6 and not Path("out").exists()
    outcome = pmm(*BATCH, "--jobs", 2, "--json")
    line = next(line for line in outcome.lines if line["params"]["l1"] == 0.03)
    single = pmm("solve", "rents.csv", "--model", "quantile", "-p", "l1=0.03", "--json").json
    assert (outcome.code, line["objective"]) == (0, single["objective"])
    assert pmm("check", f"out/{line['task']}.h5").code == 0
    assert len(pmm("collect", "out", "--csv").out.splitlines()) == 7
    assert pmm("plot", "out", "-o", "p.png", "--json").json["panels"] == ["objective"]


def test_only_what_is_missing_or_outdated_runs_again(pmm):
    sweep(3)
    pmm(*BATCH)
    first = versions()
    sweep(5)
    pmm(*BATCH, "--threads", 1, "--time-limit", 99)
    grown = versions()
    assert len(grown) == 5 and first.items() <= grown.items()
    pmm(*BATCH, "--tol", 1e-7, "--shard", "1/5")
    assert statuses(pmm("collect", "out", "--json")) == ["optimal"] + ["outdated"] * 4
    with Path("rents.csv").open("a") as file:
        file.write("50,2,3,10,1,700\n")
    pmm(*BATCH)
    assert versions().keys() == grown.keys() and not versions().items() & grown.items()


@pytest.mark.parametrize(
    ("grid", "words"),
    [
        ("params.l1: [1, -1]", ["line 3", "l1", "-1"]),
        ("params.l3: [1]", ["line 3", "l3"]),
        ("solver.tol: []", ["line 3", "list"]),
        ("input: [rents.csv, absent.csv]", ["absent.csv"]),
        (", ".join(f"{name}: {list(range(1, 200))}" for name in ("l1", "l2", "tol")), ["limit"]),
    ],
    ids=["value", "name", "empty", "input", "size"],
)
def test_the_whole_sweep_is_checked_first(pmm, grid, words):
    sweep()
    Path("sweep.yaml").write_text(f"input: rents.csv\nmodel: quantile\ngrid: {{{grid}}}\n")
    assert pmm(*BATCH).refused("sweep.yaml", *words) and not Path("out").exists()


def test_failures_are_recorded_and_retried_on_request(pmm, monkeypatch):
    sweep(4)
    Path("=bad.csv").write_text("area,rent\n1,x\n2,3\n3,4\n")
    run = Solver.solve

    def unlucky(solver, *more):
        if solver.problem.origin.params["l1"] == 0.01:
            os.kill(os.getpid(), signal.SIGKILL)
        if solver.problem.origin.params["l1"] == 0.02:
            raise MemoryError
        return run(solver, *more)

    with monkeypatch.context() as patch:
        patch.setattr(Solver, "solve", unlucky)
        assert pmm(*BATCH).code == 4
    collected = pmm("collect", "out", "--json")
    assert statuses(collected) == statuses(pmm(*BATCH, "--json")) == ["failed"] * 6 + ["optimal"] * 2
    assert all(cause in collected.out for cause in ("line 2", "killed", "out of memory")) and collected.code == 4
    assert statuses(pmm(*BATCH, "--retry", "--json")) == ["failed"] * 4 + ["optimal"] * 4


def test_a_cell_never_becomes_a_formula():
    assert output.csv_text(["a"], [["=1+1"], ["@x"], [-1.5]]).split() == ["a", "'=1+1", "'@x", "-1.5"]


def slurm_variables(index, first, last, step, count):
    return {
        f"SLURM_ARRAY_TASK_{name}": value
        for name, value in zip(["ID", "MIN", "MAX", "STEP", "COUNT"], [index, first, last, step, count])
    }


ARRAYS = {
    "slurm": ([5, 8, 11], lambda i, all_: slurm_variables(i, all_[0], all_[-1], 3 if len(all_) > 1 else 1, len(all_))),
    "sge": (
        [2, 4, 6],
        lambda i, all_: {
            "SGE_TASK_ID": i,
            "SGE_TASK_FIRST": all_[0],
            "SGE_TASK_LAST": all_[-1],
            "SGE_TASK_STEPSIZE": 2,
        },
    ),
    "lsf": ([1, 2, 3], lambda i, all_: {"LSB_JOBINDEX": i, "LSB_JOBINDEX_END": all_[-1], "LSB_JOBINDEX_STEP": 1}),
    "pbs": ([1, 2, 3, 4, 5, 6], lambda i, all_: {"PBS_ARRAY_INDEX": i}),
}


@pytest.mark.parametrize("scheduler", ARRAYS)
def test_an_array_covers_the_sweep_once_and_a_failed_index_keeps_its_share(pmm, monkeypatch, scheduler):
    sweep()
    indices, variables = ARRAYS[scheduler]

    def element(index, submitted):
        with monkeypatch.context() as patch:
            for name, value in variables(index, submitted).items():
                patch.setenv(name, str(value))
            return [line["task"] for line in pmm(*BATCH, "--json").lines]

    done = [task for index in indices if index != indices[1] for task in element(index, indices)]
    assert "missing" in statuses(pmm("collect", "out", "--json"))
    done += element(indices[1], indices[1:2])
    assert len(done) == len(set(done)) == 6


@pytest.mark.parametrize("scheduler", schedulers.DIALECTS)
def test_job_scripts_keep_names_as_text(pmm, scheduler):
    name, folder = "a $(touch hacked) 'b\n#$ -x.mps", "out; `touch hacked`"
    Path(name).write_bytes((DATA / "diet.mps").read_bytes())
    script = pmm("batch", name, "-o", folder, "--grid", "l1=0,1,2", "--array-size", 2, "--emit", scheduler).out
    assert "\n#$ -x" not in script and not Path(folder).exists()
    for index in (1, 2):
        subprocess.run(
            ["bash"],
            input=script,
            text=True,
            env=os.environ | {schedulers.DIALECTS[scheduler].element: str(index)},
            check=True,
        )
    assert statuses(pmm("collect", folder, "--json")) == ["optimal"] * 3 and not Path("hacked").exists()


def test_fifty_kills_lose_nothing(pmm):
    """Each victim is a fork of this process, which spares it the start-up."""
    sweep(400)
    rng, seen = random.Random(0), {}
    pmm(*BATCH, "--shard", "1/400")
    for _ in range(50):
        shard = f"{rng.randrange(10)}/10"
        if (victim := os.fork()) == 0:
            os.setsid()
            try:
                pmm(*BATCH, "--jobs", 2, "--shard", shard, "--checkpoint", 0)
            finally:
                os._exit(0)
        time.sleep(rng.uniform(0.05, 0.2))
        os.kill(victim, signal.SIGKILL)
        os.waitpid(victim, 0)
        assert seen.items() <= (seen := versions()).items()
    assert all(solution.read(path).summary["status"] for path in Path("out").rglob("*.h5"))
    assert statuses(pmm(*BATCH, "--jobs", 2, "--json")) == ["optimal"] * 400
    assert seen.items() <= versions().items()


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGKILL])
def test_a_long_solve_goes_on_from_its_saved_point(pmm, ending):
    sweep(1, "solver: {method: admm, tol: 1e-30}")
    checkpoints = Path("out/.pmm/checkpoints")
    with subprocess.Popen([*PMM, *BATCH, "--checkpoint", "0.2"]) as process:
        wait_for(lambda: any(read_solution(saved).residuals["gap"] < 1e-4 for saved in checkpoints.glob("*.h5")))
        process.send_signal(ending)
    assert process.returncode == (143 if ending == signal.SIGTERM else -9)
    assert statuses(pmm("collect", "out", "--json")) == ["interrupted" if ending == signal.SIGTERM else "missing"]
    pmm(*BATCH, "--max-iter", 1, "--checkpoint", 0.2)
    with h5py.File(next(Path("out").glob("*.h5"))) as file:
        assert file["log"]["gap"][0] < 1e-2


def test_two_batches_in_one_folder(pmm):
    sweep(40)
    with subprocess.Popen([*PMM, *BATCH, "-q"]) as first, subprocess.Popen([*PMM, *BATCH, "-q"]) as second:
        pass
    assert (first.returncode, second.returncode, pmm("collect", "out").code, len(versions())) == (0, 0, 0, 40)


def test_a_full_disk_ends_the_batch_and_keeps_what_is_there(pmm):
    sweep(2)
    pmm(*BATCH)
    before = versions()
    sweep(4)
    done = subprocess.run(
        [*PMM, *BATCH],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000)),
    )
    assert done.returncode == 2 and "cannot write" in done.stderr and "Traceback" not in done.stderr
    assert versions() == before and len(os.listdir("out")) == 3
    assert pmm(*BATCH).code == 0


def test_a_read_only_folder_is_found_before_any_work(pmm, monkeypatch):
    """Permissions do not bind the superuser, so the file system's refusal is played."""

    def refuse(*_):
        raise OSError(errno.EROFS, os.strerror(errno.EROFS))

    sweep()
    monkeypatch.setattr(Path, "write_bytes", refuse)
    assert pmm(*BATCH).refused("out", "read-only") and not versions()


def test_several_models_outside_the_grid_are_refused_with_the_remedy(pmm):
    Path("models.yaml").write_text("model: [svm, lasso]\n")
    done = pmm("batch", "models.yaml", "-o", "out")
    assert done.code == 2 and "line 1" in done.err and "under grid" in done.err
