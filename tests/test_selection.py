"""Which method auto takes for each kind of problem."""

import numpy as np
import pytest
import scipy.sparse as sp

import pmmcli
from benchmarks import problems as made
from pmmcli.core.settings import Settings
from pmmcli.workflows.info import describe

WIDE_RISK = {"k": 20, "l1": 1.0, "degree": 5}
CASES = {
    "LP": (lambda: made.transport(6), "interior"),
    "QP": (lambda: made.transport(6, 0.1), "interior"),
    "quantile": (lambda: made.model("quantile", made.tall(200)), "active-set"),
    "quantile with rows": (lambda: made.model("quantile", made.tall(200), constraints="x1 <= x2"), "active-set"),
    "quantile with tv": (lambda: made.model("quantile", made.tall(200, 30), tv=0.1), "interior"),
    "svm": (lambda: made.model("svm", made.documents(200, 500, 2), l2=0.1), "active-set"),
    "huber": (lambda: made.model("huber", made.tall(200)), "active-set"),
    "wide lasso": (lambda: made.model("lasso", made.wide(30, 500), l1=0.1), "active-set"),
    "fused lasso": (lambda: made.model("lasso", made.volumes(6, 20), tv=0.1), "interior"),
    "narrow logistic": (lambda: made.model("logistic", made.documents(200, 50), l1=0.01), "interior"),
    "wide logistic": (lambda: made.model("logistic", made.documents(200, 900), l1=0.01), "active-set"),
    "narrow cvar-regression": (lambda: made.model("cvar-regression", made.tall(99, 6)), "interior"),
    "wide cvar-regression": (lambda: made.model("cvar-regression", made.tall(99, 6), **WIDE_RISK), "dual-alm"),
    "the same with limits": (
        lambda: made.model("cvar-regression", made.tall(99, 6), **WIDE_RISK, coef_lower=0, constraints="x1 + x2 <= 9"),
        "dual-alm",
    ),
    "cvar-portfolio": (lambda: made.model("cvar-portfolio", made.market(200, 10)), "active-set"),
    "multiperiod": (lambda: made.model("multiperiod-portfolio", made.market(200, 10), tv=1e-4), "interior"),
    "control": (lambda: made.model("convection-control", level=5), "prox-ssn"),
    "deblurring": (lambda: made.model("poisson-deblur", np.ones((8, 8)), psf="disc:1"), "admm"),
}


@pytest.mark.parametrize("kind", CASES)
def test_the_method_that_auto_takes(kind):
    make, method = CASES[kind]
    assert describe(make(), Settings(shortcuts=False))["method"] == method


@pytest.mark.parametrize("limit", [{"coef_lower": -1e3}, {"constraints": "x1 + x2 <= 1e3"}], ids=str)
@pytest.mark.parametrize("degree", [1, 5])
def test_an_idle_limit_costs_a_cvar_regression_few_steps(limit, degree):
    free, limited = (
        pmmcli.solve(made.model("cvar-regression", made.tall(300, 6), k=30, l1=5, degree=degree, **more), tol=1e-8)
        for more in ({}, limit)
    )
    assert (limited.method, limited.objective) == (free.method, pytest.approx(free.objective, rel=1e-7))
    assert limited.iterations["factorizations"] <= 1.5 * free.iterations["factorizations"]


def test_an_lp_with_piecewise_linear_costs_is_no_fit():
    rng = np.random.default_rng(0)
    eye = sp.eye_array(300)
    A = sp.hstack([sp.csr_array(rng.normal(size=(300, 5))), eye, -eye, eye, -eye, eye])
    c = np.r_[np.zeros(5), np.repeat([9.0, 9, 1, 1, 2], 300)]
    ub = np.r_[np.full(605, np.inf), np.ones(900)]
    assert pmmcli.solve(pmmcli.Problem(c=c, A=A, b=3 * rng.normal(size=300), lb=0, ub=ub)).method == "interior"
