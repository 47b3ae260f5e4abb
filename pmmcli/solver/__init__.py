"""One solve, from a Problem to a Result. Methods propose points, and only this layer says what they are worth."""

from pmmcli.solver.solver import Solver, solve

__all__ = ["Solver", "solve"]
