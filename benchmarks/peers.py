"""Other solvers, on the same problem as an ordinary LP or QP. Their time leaves out that reformulation."""

import time
import warnings
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pmmcli.formats.plain_form import plain_form
from pmmcli.linalg.matrix import view


class Answer(NamedTuple):
    objective: float | None  # None if the solver did not claim an optimum
    seconds: float


def explicit(matrix):
    """A NumPy or SciPy array, also for an operator."""
    operator = view(matrix)
    return operator.to_scipy() if operator.is_sparse else operator.dense()


def _plain(problem):
    if problem.terms.groups or (problem.loss and problem.loss.name != "squared"):
        raise NotImplementedError
    qp = plain_form(problem)
    return qp, sp.csr_array(qp.A), qp.row_lower == qp.row_upper


def _answer(qp, x, solved, started):
    seconds, x = time.perf_counter() - started, np.array(x) if solved else None
    return Answer(qp.sign * (qp.c0 + qp.c @ x + x @ (qp.Q @ x) / 2) if solved else None, seconds)


def piqp(problem, tol=1e-9):
    import piqp

    qp, A, equal = _plain(problem)
    Q, E, G = (sp.csc_matrix(M) for M in (qp.Q, A[equal], A[~equal]))
    started, solver = time.perf_counter(), piqp.SparseSolver()
    solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = tol
    solver.setup(Q, qp.c, E, qp.row_lower[equal], G, qp.row_lower[~equal], qp.row_upper[~equal], qp.lb, qp.ub)
    solved = solver.solve() == piqp.PIQP_SOLVED
    return _answer(qp, solver.result.x, solved, started)


def clarabel(problem, tol=1e-9):
    import clarabel

    terms = problem.terms
    boxes = np.flatnonzero(terms.is_box)
    qp, A, equal = _plain(
        problem._with(C=view(problem.C).take_rows(boxes), d=problem.d[boxes], terms=terms.take(boxes))
    )
    sides = sp.vstack([A[~equal], sp.eye_array(qp.n), -A[~equal], -sp.eye_array(qp.n)], format="csr")
    limits = np.concatenate([qp.row_upper[~equal], qp.ub, -qp.row_lower[~equal], -qp.lb])
    finite = np.isfinite(limits)
    K, K0, sizes = _with_epigraphs(problem, qp.n)
    G, Q = sp.coo_matrix(sp.vstack([A[equal], sides[finite]])), sp.coo_matrix(sp.triu(qp.Q))
    G.resize(G.shape[0], n := K.shape[1])
    Q.resize(n, n)
    c, h = np.append(qp.c, np.ones(n - qp.n)), np.concatenate([qp.row_lower[equal], limits[finite], K0])
    cones = [clarabel.ZeroConeT(int(equal.sum())), clarabel.NonnegativeConeT(int(finite.sum()))]
    cones += map(clarabel.SecondOrderConeT, sizes.tolist())
    settings, G = clarabel.DefaultSettings(), sp.csc_matrix(sp.vstack([G, -K]))
    settings.verbose, settings.tol_gap_abs, settings.tol_gap_rel, settings.tol_feas = False, tol, tol, tol
    started = time.perf_counter()
    found = clarabel.DefaultSolver(Q.tocsc(), c, G, h, cones, settings).solve()
    is_solved = str(found.status).endswith("Solved")
    return Answer(qp.sign * (qp.c0 + found.obj_val) if is_solved else None, time.perf_counter() - started)


def _with_epigraphs(problem, n):
    """K, K0 and the sizes of all groups as cones. Each norm gets a first row, with a variable of its own after n."""
    groups = problem.terms.groups
    sizes = groups.sizes + ~groups.is_cone
    heads = (np.cumsum(sizes) - sizes)[~groups.is_cone]
    places = np.setdiff1d(np.arange(sizes.sum()), heads)
    C = view(problem.C).take_rows(groups.rows).sparse().to_scipy().tocoo()
    entries = np.append(places[C.row], heads), np.append(C.col, n + np.arange(len(heads)))
    K = sp.csr_array((np.append(C.data, np.ones(len(heads))), entries), shape=(sizes.sum(), n + len(heads)))
    return K, np.bincount(places, problem.d[groups.rows], sizes.sum()), sizes


def highs(problem, tol=1e-9, method="choose"):
    """For linear programs."""
    import highspy

    qp, A, _ = _plain(problem)
    if qp.Q.count_nonzero():
        raise NotImplementedError
    solver, started = highspy.Highs(), time.perf_counter()
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("solver", method)
    solver.setOptionValue("run_crossover", "off")
    for name in ("primal_feasibility_tolerance", "dual_feasibility_tolerance"):
        solver.setOptionValue(name, tol)
    solver.addVars(qp.n, qp.lb, qp.ub)
    solver.changeColsCost(qp.n, np.arange(qp.n), qp.c)
    solver.addRows(qp.m, qp.row_lower, qp.row_upper, A.nnz, A.indptr, A.indices, A.data)
    solver.run()
    solved = solver.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return _answer(qp, solver.getSolution().col_value, solved, started)


def osqp(problem, tol=1e-9):
    import osqp

    qp, A, _ = _plain(problem)
    Q, rows = sp.csc_matrix(sp.triu(qp.Q)), sp.csc_matrix(sp.vstack([A, sp.eye_array(qp.n)]))
    lower, upper = np.append(qp.row_lower, qp.lb), np.append(qp.row_upper, qp.ub)
    solver, started = osqp.OSQP(), time.perf_counter()
    solver.setup(Q, qp.c, rows, lower, upper, eps_abs=tol, eps_rel=tol, max_iter=10**7, verbose=False)
    found = solver.solve(raise_error=False)
    return _answer(qp, found.x, found.info.status == "solved", started)


def scikit_learn(problem, tol=1e-9):
    """For the lasso and for logistic regression, with an l1 penalty alone and no intercept."""
    from sklearn.linear_model import Lasso, LogisticRegression

    loss, l1 = problem.loss, problem.D[0]
    plain = loss and not (problem.m or problem.hinges or problem.Q.count_nonzero() or problem.c.any())
    if not (plain and l1 and (l1 == problem.D).all() and (loss.w == 1 / len(loss)).all()):
        raise NotImplementedError
    F = explicit(problem.F)
    if loss.name == "squared":
        X, y, estimator = F, -loss.offset, Lasso(l1, fit_intercept=False, tol=tol, max_iter=10**6)
    else:
        y = np.resize([1.0, -1.0], len(loss))  # F holds y X, and any y gives the same problem
        X, options = sp.diags_array(y) @ F, {"fit_intercept": False, "tol": 100 * tol, "max_iter": 1000}
        estimator = LogisticRegression(C=1 / (len(y) * l1), l1_ratio=1, solver="liblinear", random_state=0, **options)
    with warnings.catch_warnings(action="ignore"):
        started = time.perf_counter()
        coef = estimator.fit(X, y).coef_.ravel()
    seconds = time.perf_counter() - started
    return Answer(loss.value(F @ coef) + l1 * abs(coef).sum(), seconds)


PEERS = {"PIQP": piqp, "Clarabel": clarabel, "HiGHS": highs, "OSQP": osqp, "scikit-learn": scikit_learn}
PEERS["HiGHS interior"] = partial(highs, method="ipx")  # "ipm" means HiPO once that is installed, which is slower here
