"""One refactorisation of a problem's Newton system: python -m benchmarks.factor FILE...

Needs pypardiso and qdldl.
"""

import sys
from pathlib import Path

import numpy as np
import pypardiso
import qdldl
import scipy.sparse as sp

import pmmcli
from benchmarks.timing import best_of, header, row
from pmmcli.core.monitor import Monitor
from pmmcli.core.settings import Settings
from pmmcli.kkt.matrix import KKTMatrix
from pmmcli.kkt.sparse_ldl import Analysis, SparseLDL
from pmmcli.linalg import machine
from pmmcli.presolve.reformulation import Reformulation

QDLDL_UP_TO = 1e9  # flops


def pardiso_seconds(upper, repeats):
    """Phase 12 analyses and factors, and phase 22 factors again. The public interface has no way to ask for that."""
    solver, rhs = pypardiso.PyPardisoSolver(mtype=-2), np.zeros((upper.shape[0], 1))
    solver.factorize(upper)
    solver.set_phase(22)
    seconds = best_of(repeats, lambda: solver._call_pardiso(upper, rhs))
    solver.free_memory(everything=True)
    return seconds


def compare(path):
    form = Reformulation(pmmcli.load(path), Settings(presolve=False)).form
    blocks = KKTMatrix(form.q, form.Q_off, np.ones(form.n), form.R, np.arange(form.m), np.ones(form.m))
    H = sp.diags_array(blocks.h) + (form.Q_off.to_scipy() if form.Q_off else 0)
    upper = sp.triu(sp.block_array([[H, form.R.sparse().to_scipy().T], [None, -sp.eye_array(form.m)]]))
    with machine.using(None):
        factor = SparseLDL(Monitor(Settings()), Analysis(form.Q_off, form.R, lambda: None))
        small = factor.analysis.ldl.flops < QDLDL_UP_TO
        repeats = 50 if small else 4
        ours = best_of(repeats, lambda: factor.update(blocks))
    columns = sp.csc_matrix(upper)
    simple = small and qdldl.Solver(columns, upper=True)
    theirs = 1e3 * best_of(repeats, lambda: simple.update(columns, upper=True)) if small else ""
    row(
        Path(path).name.split(".")[0],
        upper.shape[0],
        1e3 * ours,
        1e3 * pardiso_seconds(sp.csr_matrix(upper), repeats),
        theirs,
    )


if __name__ == "__main__":
    header("Problem", "Rows", "pmm, ms", "PARDISO, ms", "qdldl, ms")
    for path in sys.argv[1:]:
        compare(path)
