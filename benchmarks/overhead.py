"""Start-up, batches, and growth with the number of rows: python -m benchmarks.overhead"""

import compileall
import json
import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import pmmcli
from benchmarks.problems import model, tall
from benchmarks.timing import best_of, header, row

DIET = Path(__file__).resolve().parent.parent / "data" / "diet.mps"


def pmm(*arguments):
    started = time.perf_counter()
    output = subprocess.check_output([sys.executable, "-m", "pmmcli", *map(str, arguments), "-q"])
    return time.perf_counter() - started, output.splitlines()


def axis(name, count):
    return "--grid", f"{name}={','.join(str(k * 1e-5) for k in range(1, count + 1))}"


def start_up():
    compileall.compile_dir(Path(pmmcli.__file__).parent, quiet=1)  # as pip does, and has done for NumPy and SciPy
    imports = [sys.executable, "-c", "import numpy, scipy.sparse, scipy.linalg"]
    pairs = [(pmm("solve", DIET)[0], best_of(1, lambda: subprocess.run(imports))) for _ in range(15)]
    ours, theirs = map(min, zip(*pairs))
    row(
        "A tiny solve as a process, over importing NumPy and SciPy",
        f"{ours:.2f} s / {theirs:.2f} s = {ours / theirs:.2f}",
    )


def batches(folder):
    seconds, lines = pmm("batch", DIET, *axis("l1", 1000), "-o", f"{folder}/tiny", "--json")
    solving = sum(json.loads(line)["seconds"]["solve"] for line in lines)
    row("Overhead of a task, over 1,000 tiny ones", f"{seconds - solving:.1f} ms")
    sweep = ["batch", "--model", "convection-control", *axis("l1", 160)]
    one, two = (pmm(*sweep, "--threads", 1, "--jobs", jobs, "-o", f"{folder}/{jobs}")[0] for jobs in (1, 2))
    row("One job over two, on 160 control problems", f"{one:.1f} s / {two:.1f} s = {one / two:.2f}")
    seconds, lines = pmm("batch", DIET, *axis("l1", 1000), *axis("tol", 100), "-o", f"{folder}/plan", "--dry-run")
    row(f"Checking and listing {len(lines):,} tasks", f"{seconds:.1f} s")


def regression(rows):
    problem = model("quantile", tall(rows), quantile=0.9, l1=1e-3)
    seconds = best_of(3, lambda: pmmcli.solve(problem, tol=1e-8))
    tracemalloc.start()
    pmmcli.solve(problem, tol=1e-8)
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return seconds, peak


def growth():
    small, large = regression(10**5), regression(10**6)
    for name, unit, before, after in zip(("Time", "Memory"), ("s", "MB"), small, large):
        row(
            f"{name} of a quantile fit, 1,000,000 rows over 100,000",
            f"{after:.3g} {unit} / {before:.3g} {unit} = {after / before:.1f}",
        )


if __name__ == "__main__":
    header("Measure", "Figure")
    start_up()
    with tempfile.TemporaryDirectory() as folder:
        batches(folder)
    growth()
