"""pmm beside the fastest other solver for each problem: python -m benchmarks.compare [--seed N] [FOLDER]

Each solver runs in a process of its own, and is asked for 1e-8, but LIBLINEAR for 1e-6. An answer counts if its
objective is within 1e-6, relatively, of the one that pmm verified or, failing that, of the median answer.
Writes results/bench.md and results/profile.png.
"""

import argparse
import multiprocessing
import sys
import time
from functools import partial
from pathlib import Path
from statistics import geometric_mean

import numpy as np
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

import pmmcli
from benchmarks import paths
from benchmarks.peers import PEERS, Answer
from benchmarks.problems import families
from benchmarks.specialists import installed
from benchmarks.timing import header, row

TOL, AGREEMENT = 1e-8, 1e-6
TIME_LIMIT = 12  # seconds, with the set-up


def ours(problem, tol):
    result = pmmcli.solve(problem, tol=tol)
    return Answer(result.objective if result.status == "optimal" else None, result.seconds["solve"])


SOLVERS = {"pmm": ours} | PEERS | installed()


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
    answer = receiver.recv() if receiver.poll(TIME_LIMIT) else Answer(None, np.inf)
    process.kill()
    process.join()
    return answer


def seconds(answers):
    """Of each solver: infinite if it failed, and NaN if it does not apply."""
    found = {name: answer.objective for name, answer in answers.items() if answer and answer.objective is not None}
    reference = found.get("pmm", np.median(list(found.values()) or [0]))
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
        axes.semilogx(factors, (column[:, None] <= factors).mean(axis=0), "-" if name == "pmm" else "--", label=name)
    axes.set(xlabel="time over the fastest solver's", ylabel="share of problems solved", ylim=(0, 1.02))
    axes.legend(loc="lower right", fontsize="small")
    figure.savefig(path, dpi=110)


def main(seed, folder):
    if folder:
        files = sorted(path for path in folder.iterdir() if path.is_file())
        problems = {"Your files": {path.name: partial(pmmcli.load, path) for path in files}}
    else:
        problems = families(seed)
    lines, times, ratios = header("Family", "Problem", "pmm, s", "Fastest rival", "Rival, s", "Ratio"), [], {}

    def report(family, name, own, rival, theirs):
        """A solver that fails is charged the time limit."""
        ratio = min(own, TIME_LIMIT) / min(theirs, TIME_LIMIT)
        ratios.setdefault(family, []).append(ratio)
        lines.append(row(family, name, own, *((rival, theirs) if theirs < np.inf else ("all fail", "")), ratio))

    for family, members in problems.items():
        for name, build in members.items():
            try:
                problem = build()
            except pmmcli.InputError as error:
                print(f"skipped: {error}", file=sys.stderr)
                continue
            times.append(seconds({label: attempt(solver, problem) for label, solver in SOLVERS.items()}))
            own, *others = np.nan_to_num(times[-1], nan=np.inf, posinf=np.inf).tolist()
            report(family, name, own, list(SOLVERS)[1 + np.argmin(others)], min(others))
    if not times:
        sys.exit("no problem could be read")
    for name, own, theirs in paths.compare_all(seed) if "glmnet" in SOLVERS and not folder else ():
        report("Paths", name, own, "glmnet", theirs)
    print()
    lines += ["", *header(*ratios), row(*map(geometric_mean, ratios.values()))]
    Path("results").mkdir(exist_ok=True)
    Path("results/bench.md").write_text("\n".join(lines) + "\n")
    draw_profile(np.array(times), "results/profile.png")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="of the generated problems")
    parser.add_argument("folder", nargs="?", type=Path, help="problem files, in their place")
    main(**vars(parser.parse_args()))
