"""The path of Table 5 in [RISK], three ways: python -m benchmarks.path housing_scale"""

import json
import subprocess
import sys

import numpy as np

from benchmarks.timing import header, row

WAYS = {"sieved": [], "warm-started": ["--no-sieve"], "afresh": ["--no-sieve", "--no-warm-start"]}
PATH = "--model cvar-regression -p degree=7 -p k=51 --from 4.5 --to 1.5 --points 31 --method dual-alm --json -q"

if __name__ == "__main__":
    header("Path", "Solve, s", "Newton steps", "Largest relative difference in the objective")
    first = None
    for way, flags in WAYS.items():
        lines = subprocess.check_output([sys.executable, "-m", "pmmcli", "path", sys.argv[1], *PATH.split(), *flags])
        steps = [json.loads(line) for line in lines.splitlines()]
        objectives = np.array([step["objective"] for step in steps])
        first = objectives if first is None else first
        seconds, newton = (
            sum(step[group][name] for step in steps) for group, name in (("seconds", "solve"), ("iterations", "ssn"))
        )
        row(way, seconds, newton, abs(objectives / first - 1).max())
