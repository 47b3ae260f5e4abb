"""Every solver setting, declared once."""

from __future__ import annotations

from dataclasses import dataclass

from pmmcli.core.options import FLAG, POSITIVE, choice, declared, integer, number, option

METHODS = (
    *("active-set", "prox-ssn", "admm", "interior", "dual-alm"),  # of the papers
    *("pivoting", "newton", "coordinate-descent", "coordinate-ascent", "multigrid", "prox-gradient"),
)
CRITERIA = ("full", "kkt", "paper", "authors")
FORMATS = (
    "mps",
    "qps",
    "lp",
    "cbf",
    "hdf5",
    "h5",
    "mat",
    "libsvm",
    "csv",
    "workbook",
    "parquet",
    "npy",
    "npz",
    "image",
)
SWITCH = choice("auto", "on", "off")

# These have a flag of their own; the others are reached by --set.
FLAGGED = ("tol", "method", "linear_solver", "criterion", "preset", "time_limit", "max_iter", "threads", "vertex")


GROWTH = number("a number from 1", lambda value: value >= 1)
STEP = number("a number strictly between 0 and 2", lambda value: 0 < value < 2)


@dataclass(frozen=True, kw_only=True)
class PapersParameters:
    """Each replaces the field of its name among a method's parameters, under either preset."""

    beta0: float | None = option(None, POSITIVE, "The first penalty on the constraints.")
    rho0: float | None = option(None, POSITIVE, "The first length of the proximal step.")
    beta_growth: float | None = option(None, GROWTH, "The factor on beta after a round that went well.")
    rho_growth: float | None = option(None, GROWTH, "The same for rho.")
    slow_growth: float | None = option(None, GROWTH, "The factor on both after any other round, if it is less.")
    max_beta: float | None = option(None, POSITIVE, "The limit of beta.")
    max_rho: float | None = option(None, POSITIVE, "The limit of rho.")
    inner_tol: float | None = option(None, POSITIVE, "The error that ends a subproblem, over the outer one.")
    max_newton: int | None = option(None, integer(1), "Most Newton steps on one subproblem.")
    admm_sigma: float | None = option(None, POSITIVE, "The penalty of ADMM.")
    admm_gamma: float | None = option(None, STEP, "The step of ADMM's multipliers, over its penalty.")
    drop_epsilon: float | None = option(None, POSITIVE, "The size below which the interior method drops a variable.")
    drop_xi: float | None = option(None, POSITIVE, "The multiplier that such a variable needs, over drop_epsilon.")

    @property
    def papers_parameters(self) -> dict[str, float]:
        """Those that are set."""
        return {name: value for name in declared(PapersParameters) if (value := getattr(self, name)) is not None}


@dataclass(frozen=True)
class Settings(PapersParameters):
    tol: float = option(1e-6, POSITIVE, "Largest residual of an optimal point.")
    method: str = option("auto", choice("auto", *METHODS), "Algorithm; auto chooses from the problem's structure.")
    linear_solver: str = option("auto", choice("auto", "direct", "krylov"), "How Newton systems are solved.")
    criterion: str = option("full", choice(*CRITERIA), "Stop on the full test, or on a weaker one of the papers.")
    preset: str = option("tuned", choice("tuned", "paper"), "Start, penalty schedule and line search.")
    time_limit: float | None = option(None, POSITIVE, "Seconds of solving, after which the best point is returned.")
    max_iter: int | None = option(None, integer(0), "Most iterations, counted as rows of the log after the start.")
    threads: int | None = option(
        None, integer(1, 1024), "Default: the job's cores, or the limit on BLAS's threads if lower."
    )
    vertex: bool = option(False, FLAG, "For an LP with ties, return a vertex of the optimal face.")
    polish: bool = option(True, FLAG, "After convergence, solve exactly on the active set. Off under --preset paper.")
    krylov: str = option("auto", choice("auto", "minres", "cg"), "Krylov method, where one runs.")
    presolve: bool = option(True, FLAG, "Find hinges in plain problems, remove what is idle, and find conflicts.")
    shortcuts: bool = option(True, FLAG, "Let the plan try the special methods and strategies first.")
    scaling: bool = option(True, FLAG, "Equilibrate rows, columns and the objective.")
    sieve: str = option("auto", SWITCH, "Solve on a growing set of variables.")
    dropping: str = option("auto", SWITCH, "Let the interior method drop variables that have settled at zero.")
    admm_start: str = option("auto", SWITCH, "Start prox-ssn with ADMM. Default: with --preset paper.")
    coarse_start: bool = option(True, FLAG, "Let auto try multigrid, which starts from coarser grids.")
    coordinate_start: bool = option(True, FLAG, "Try coordinate sweeps before active-set on wide fits.")
    max_krylov: int | None = option(None, integer(1), "Most iterations of one Krylov solve.")
    preconditioner: bool = option(True, FLAG, "Precondition Krylov methods; off is for comparison only.")
    memory_limit: float | None = option(None, POSITIVE, "Megabytes that a factor may take. Default: what is free.")

    def criterion_for(self, method: str) -> str:
        return self.paper_rule(method) if self.stops_as_published else self.criterion

    def paper_rule(self, method: str) -> str:
        """The method whose paper is meant, or "authors" for the one whose authors' code has another test."""
        return "authors" if (self.criterion, method) == ("authors", "prox-ssn") else method

    @property
    def allows_special(self) -> bool:
        """Whether the plan may try its special methods and strategies."""
        is_ours = self.linear_solver == "auto" and self.preset == "tuned" and self.criterion == "full"
        return self.shortcuts and is_ours

    @property
    def stops_as_published(self) -> bool:
        return self.criterion in ("paper", "authors")

    @property
    def follows_paper(self) -> bool:
        return self.preset == "paper" or self.stops_as_published

    @property
    def follows_authors(self) -> bool:
        """Whether their code is followed where it departs from their paper."""
        return (self.preset, self.criterion) == ("paper", "authors")
