"""What dropping and each preconditioner of the interior method gain: python -m benchmarks.accelerators"""

import pmmcli
from benchmarks.problems import documents, market, model, photons, volumes, wide
from benchmarks.timing import header, row

DROPPING = "dropping", ("on", "off"), {}
PRECONDITIONER = "preconditioner", (True, False), {"linear_solver": "krylov"}
CASES = {
    "lasso, 300 x 20,000": (lambda: model("lasso", wide(300, 20_000), l1=0.05), DROPPING),
    "logistic, 4,000 x 8,000": (lambda: model("logistic", documents(4000, 8000), l1=1e-3), DROPPING),
    "multiperiod-portfolio, 10 x 200": (
        lambda: model("multiperiod-portfolio", market(500, 200), window=260, step=26, l1=1e-3, tv=1e-4),
        DROPPING,
    ),
    "lasso over 12^3 voxels, CG": (lambda: model("lasso", volumes(12, 60), l1=0.01, tv=0.01), PRECONDITIONER),
    "logistic, 4,000 x 8,000, MINRES": (lambda: model("logistic", documents(4000, 8000), l1=1e-3), PRECONDITIONER),
    "poisson-deblur, 48 x 48, MINRES": (
        lambda: model("poisson-deblur", photons(48), psf="gaussian:1.5", background=1),
        PRECONDITIONER,
    ),
}


def outcome(problem, **settings):
    result = pmmcli.solve(problem, method="interior", time_limit=15, **settings)
    if result.status != "optimal":
        return result.status
    krylov = f", {result.iterations['krylov']} Krylov" if result.iterations["krylov"] else ""
    return f"{result.seconds['solve']:.2f} s{krylov}"


if __name__ == "__main__":
    header("Problem", "Setting", "On", "Off")
    for name, (build, (setting, values, others)) in CASES.items():
        problem = build()
        row(name, setting, *(outcome(problem, **{setting: value}, **others) for value in values))
