"""Proximal methods of multipliers for convex problems with hinge and l1 terms."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pmmcli.core.errors import InputError
    from pmmcli.core.problem import Problem
    from pmmcli.core.result import Result
    from pmmcli.solver import Solver, solve
    from pmmcli.workflows.linprog import linprog
    from pmmcli.workflows.loading import load
    from pmmcli.workflows.path import path
    from pmmcli.workflows.predict import predict
    from pmmcli.workflows.storage import read_solution, save

__version__ = "0.2.0"
__all__ = [
    "InputError",
    "Problem",
    "Result",
    "Solver",
    "linprog",
    "load",
    "path",
    "predict",
    "read_solution",
    "save",
    "solve",
]

_HOMES = {
    "InputError": "core.errors",
    "Problem": "core.problem",
    "Result": "core.result",
    "Solver": "solver",
    "linprog": "workflows.linprog",
    "load": "workflows.loading",
    "path": "workflows.path",
    "predict": "workflows.predict",
    "read_solution": "workflows.storage",
    "save": "workflows.storage",
    "solve": "solver",
}


def __getattr__(name: str) -> Any:
    """Imports on first use, so that `pmm --help` does not wait for NumPy."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"pmmcli.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
