"""Our methods beside other solvers: python -m benchmarks.compare [FOLDER of problem files]

Each solver runs in a process of its own, and is asked for 1e-8, but LIBLINEAR for 1e-6. An answer counts if its
objective is within 1e-6, relatively, of one that pmm verified or, failing that, of the median answer.
Writes results/bench.md and results/profile.png.
"""

import multiprocessing
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

import pmmcli
from benchmarks.peers import PEERS, Answer
from benchmarks.problems import GENERATED
from benchmarks.specialists import installed
from benchmarks.timing import header, row

TOL, AGREEMENT, TIME_LIMIT = 1e-8, 1e-6, 10


def ours(problem, tol, method):
    result = pmmcli.solve(problem, tol=tol, method=method)
    return Answer(result.objective if result.status == "optimal" else None, result.seconds["solve"])


OURS = {f"pmm {method}": partial(ours, method=method) for method in ("auto", "active-set", "interior")}
SOLVERS = OURS | PEERS | installed()


def attempt(solver, problem):
    """The answer, or None if the solver does not take such problems."""

    def work():
        with threadpool_limits(1):  # after a fork this restarts BLAS's threads, which spin for a while
            time.sleep(0.3)
        try:
            sender.send(solver(problem, TOL))
        except NotImplementedError:
            sender.send(None)

    receiver, sender = multiprocessing.Pipe(duplex=False)
    process = multiprocessing.get_context("fork").Process(target=work)
    process.start()
    answer = receiver.recv() if receiver.poll(TIME_LIMIT + 2) else Answer(None, np.inf)
    process.kill()
    process.join()
    return answer


def seconds(answers):
    """Of each solver: infinite if it failed, and NaN if it does not apply."""
    found = {name: answer.objective for name, answer in answers.items() if answer and answer.objective is not None}
    reference = np.median([found[name] for name in found if name in OURS] or list(found.values()) or [0])
    right = {name for name in found if abs(found[name] - reference) <= AGREEMENT * (0.1 + abs(reference))}
    return [
        np.nan if answer is None else answer.seconds if name in right else np.inf for name, answer in answers.items()
    ]


def draw_profile(times, path):
    """For each solver, the share of the problems that it solves within a factor of the fastest."""
    ratios, factors = times / np.nanmin(times, axis=1, keepdims=True), np.geomspace(1, 1000, 400)
    figure = Figure((6.5, 4), layout="constrained")
    axes = figure.subplots()
    for name, column in zip(SOLVERS, ratios.T):
        axes.semilogx(factors, (column[:, None] <= factors).mean(axis=0), "-" if name in OURS else "--", label=name)
    axes.set(xlabel="time over the fastest solver's", ylabel="share of problems solved", ylim=(0, 1.02))
    axes.legend(loc="lower right", fontsize="small")
    figure.savefig(path, dpi=110)


def main(folder=None):
    files = sorted(path for path in Path(folder).iterdir() if path.is_file()) if folder else []
    problems = {path.name: partial(pmmcli.load, path) for path in files} if folder else GENERATED
    lines, times = header("Problem", *SOLVERS), []
    for name, build in problems.items():
        try:
            problem = build()
            times.append(seconds({label: attempt(solver, problem) for label, solver in SOLVERS.items()}))
        except pmmcli.InputError as error:
            print(f"skipped: {error}", file=sys.stderr)
            continue
        lines.append(row(name, *("" if np.isnan(t) else "fails" if np.isinf(t) else t for t in times[-1])))
    if not times:
        sys.exit("no problem could be read")
    Path("results").mkdir(exist_ok=True)
    Path("results/bench.md").write_text("\n".join(lines) + "\n")
    draw_profile(np.array(times), "results/profile.png")


if __name__ == "__main__":
    main(*sys.argv[1:])
