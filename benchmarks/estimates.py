"""The plan's estimates beside measured times, over sizes and shapes: python -m benchmarks.estimates [SEED]

The last table gives the factor by which each method's constants should be multiplied on this machine, fitted by least
squares on the logarithms, and the spread that is left. Only the ratios between the methods steer a choice.
"""

import sys
from collections import defaultdict

import numpy as np

import pmmcli
from benchmarks.problems import documents, market, model, tall, transport, wide
from benchmarks.timing import best_of, header, row
from pmmcli.core.settings import Settings
from pmmcli.methods.algorithm import Estimate
from pmmcli.methods.profile import MILLISECOND, Profile
from pmmcli.solver.plan import GENERAL, SPECIAL, SWEEPING

TIME_LIMIT = 5.0
FAMILIES = {
    "quantile": lambda s: model("quantile", tall(4000 * s, 10 * s), quantile=0.8),
    "wide quantile": lambda s: model("quantile", wide(40 * s, 400 * s), l1=0.05),
    "lasso": lambda s: model("lasso", tall(2000 * s, 40 * s), l1=0.05),
    "wide lasso": lambda s: model("lasso", wide(60 * s, 1500 * s), l1=0.1),
    "logistic": lambda s: model("logistic", documents(1000 * s, 1000 * s), l1=1e-3),
    "svm": lambda s: model("svm", documents(1200 * s, 300 * s), l2=1e-3),
    "cvar-regression": lambda s: model("cvar-regression", tall(500 * s, 25 * s), k=50 * s, l1=0.1),
    "cvar-portfolio": lambda s: model("cvar-portfolio", market(1000 * s, 40 * s)),
    "LP": lambda s: transport(10 * s),
    "control": lambda s: model("poisson-control", level=4 + s.bit_length(), l2=1e-4),
}


def measured(problem, **settings):
    """Seconds, or None past the time limit."""
    results = []
    seconds = best_of(2, lambda: results.append(pmmcli.solve(problem, threads=1, time_limit=TIME_LIMIT, **settings)))
    return seconds if results[-1].status == "optimal" else None


def main(seed):
    rng = np.random.default_rng(seed)
    ratios = defaultdict(list)
    header("Problem", "auto, s", "Best method", "Its time, s", "auto over best")
    for name, make in FAMILIES.items():
        for size in (1, int(rng.integers(2, 4)), int(rng.integers(4, 8))):
            problem = make(size)
            times = {}
            for algorithm in (*GENERAL, *SWEEPING, *SPECIAL):
                estimate = algorithm.estimate(Profile.of(problem, None), Settings())
                if algorithm.is_strategy or not isinstance(estimate, Estimate):
                    continue
                expected = estimate.flops / MILLISECOND / 1000
                if expected < TIME_LIMIT and (seconds := measured(problem, method=algorithm.name, shortcuts=False)):
                    times[algorithm.name] = seconds
                    ratios[algorithm.name].append(np.log(seconds / expected))
            if times and (auto := measured(problem)):
                best = min(times, key=times.get)
                row(f"{name}, size {size}", auto, best, times[best], auto / times[best])
    print()
    header("Method", "Cases", "Factor", "Spread")
    for method, logarithms in ratios.items():
        row(method, len(logarithms), float(np.exp(np.mean(logarithms))), float(np.exp(np.std(logarithms))))


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 0)
