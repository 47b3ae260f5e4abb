"""Sparse optimal control of the Poisson and the convection-diffusion equation (Section 5 of [L1])."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.core.data import Labelled
from pmmcli.core.errors import InputError
from pmmcli.core.options import FLAG, GRID, NON_NEGATIVE, POSITIVE, integer, number, option
from pmmcli.core.origin import ModelHooks, Names
from pmmcli.core.problem import Problem
from pmmcli.linalg.machine import free_bytes
from pmmcli.methods.control.grid import ControlGrid
from pmmcli.models.builder import Builder, joined
from pmmcli.models.control.elements import Grid, Wind
from pmmcli.models.l1_path import l1_axis
from pmmcli.models.model import Axis, Model
from pmmcli.strategies.blocks import Independent

MAX_LEVEL = 12
BYTES_A_NODE = 2500  # of the matrices and their copies, before any factor
KINDS = ("variables", "rows")  # of names
FIELDS = ("desired", "source", "boundary", "lower", "upper", "state_lower", "state_upper")


@dataclass(frozen=True)
class ControlParameters:
    level: int = option(6, integer(1, MAX_LEVEL), "The grid has 2^level + 1 nodes a side.")
    l1: float = option(1e-4, NON_NEGATIVE, "Weight of the control's L1 norm.")
    l2: float = option(1e-2, NON_NEGATIVE, "Weight of half the control's squared L2 norm.")
    lower: float | Labelled = option(-2.0, GRID, "Least control: a number, or a grid in a file.")
    upper: float | Labelled = option(1.5, GRID, "Greatest control.")
    state_lower: float | Labelled = option(-np.inf, GRID, "Least state, inside the domain.")
    state_upper: float | Labelled = option(np.inf, GRID, "Greatest state, inside the domain.")
    desired: float | Labelled | None = option(None, GRID, "The state to aim for. Default: the paper's.")
    source: float | Labelled = option(0.0, GRID, "Added to the control in the state equation.")
    boundary: float | Labelled = option(0.0, GRID, "The state on the edge.")
    origin: float = option(0.0, number("a number below 1", lambda value: value < 1), "The domain is (origin, 1)^2.")
    edge_variables: bool = option(False, FLAG, "Keep the edge's nodes as variables, as the papers do.")


@dataclass(frozen=True)
class ConvectionParameters(ControlParameters):
    diffusion: float = option(0.02, POSITIVE, "The coefficient of the Laplacian.")


def poisson(_: None, parameters: ControlParameters) -> Problem:
    return _control(parameters, lambda x1, x2: np.sin(np.pi * x1) * np.sin(np.pi * x2), 1.0, None)


def convection(_: None, parameters: ConvectionParameters) -> Problem:
    return _control(
        parameters, lambda x1, x2: np.exp(-64 * ((x1 - 0.5) ** 2 + (x2 - 0.5) ** 2)), parameters.diffusion, _wind
    )


def _wind(x1: np.ndarray, x2: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return 2 * x2 * (1 - x1**2), -2 * x1 * (1 - x2**2)


def _control(
    parameters: ControlParameters, target: Callable[..., np.ndarray], diffusion: float, wind: Wind | None
) -> Problem:
    if (need := BYTES_A_NODE * 4**parameters.level) > free_bytes():
        raise InputError(
            f"level {parameters.level} needs over {need / 1e9:.3g} GB, past the free memory's limit; lower the level"
        )
    grid = Grid(parameters.level, parameters.origin)
    fields = {name: _field(name, value, grid) for name in FIELDS if (value := getattr(parameters, name)) is not None}
    return Control(parameters, {"desired": target(grid.x1, grid.x2)} | fields, diffusion, wind).problem()


def _field(name: str, value: float | Labelled, grid: Grid) -> np.ndarray:
    values = value.values if isinstance(value, Labelled) else np.broadcast_to(value, grid.shape)
    if values.shape != grid.shape:
        cause = f"{name} must be a grid of shape {grid.shape} at this level, not {values.shape}"
        raise InputError(cause, file=getattr(value, "source", None))
    if np.isinf(values).any() and not name.endswith(("lower", "upper")):
        raise InputError(f"{name} must be finite")
    return values


@dataclass(frozen=True)
class Control(ModelHooks):
    """The variables are the state and then the control, at the inner nodes."""

    parameters: ControlParameters
    fields: dict[str, np.ndarray]
    diffusion: float
    wind: Wind | None

    def problem(self) -> Problem:
        parameters = self.parameters
        grid = Grid(parameters.level, parameters.origin)
        inside = grid.inside
        at = {name: values.ravel() for name, values in self.fields.items()}
        M = grid.mass()
        K = grid.operator(self.diffusion, self.wind)[inside]
        inner_mass = M[inside][:, inside]
        edge = at["boundary"].copy()
        edge[inside] = 0
        miss = edge - at["desired"]

        builder = Builder()
        size = len(inside)
        state = builder.variables(self._names("state"), at["state_lower"][inside], at["state_upper"][inside], size)
        control = builder.variables(self._names("control"), at["lower"][inside], at["upper"][inside], size)
        builder.quadratic(state, inner_mass)
        builder.cost(state.times((M @ miss)[None, inside]) + miss @ (M @ miss) / 2)
        builder.quadratic(control, parameters.l2 * inner_mass)
        builder.l1(control, parameters.l1 * M.sum(axis=1)[inside])
        source = (M @ at["source"])[inside] - K @ edge
        builder.constrain(self._names("pde"), state.times(K[:, inside]) - control.times(inner_mass), source, source)
        problem = builder.problem(self)
        has_wind = self.wind is not None
        declared = ControlGrid(grid.cells - 1, grid.h, parameters.l2, self.diffusion, has_wind, problem.A, problem.Q)
        problem.structure = replace(problem.structure, declarations=(declared,))
        return self._with_edge(problem, np.delete(edge, inside)) if parameters.edge_variables else problem

    def _with_edge(self, inner: Problem, boundary: Vector) -> Problem:
        """The authors put the identity in these rows and columns of K and M. The optimum stays, but not the norms."""
        places = range(len(boundary))
        builder = Builder()
        state = builder.variables([f"edge_state_{k}" for k in places])
        builder.ridge(state, 1.0)
        builder.cost(state.times(-boundary[None]) + boundary @ boundary / 2)
        builder.constrain([f"edge_{k}" for k in places], state.each(), boundary, boundary)
        builder.ridge(builder.variables([f"edge_control_{k}" for k in places]), self.parameters.l2)
        edge = builder.problem(ModelHooks())
        variables, rows = (joined([getattr(part.origin, kind) for part in (inner, edge)]) for kind in KINDS)
        return Independent((inner, edge)).whole()._with(origin=replace(inner.origin, variables=variables, rows=rows))

    def outputs(self, x: Vector) -> dict[str, Any]:
        state, control = np.split(x[: 2 * (2**self.parameters.level - 1) ** 2], 2)
        grids = {"state": self._on_grid(state, self.fields["boundary"]), "control": self._on_grid(control)}
        return grids | {"origin": self.parameters.origin, "zero_share": float(np.mean(control == 0))}

    def _names(self, name: str) -> Names:
        return Names(_node_names, name, 2**self.parameters.level)

    def _on_grid(self, inner: Vector, edge: np.ndarray | float = 0.0) -> np.ndarray:
        values = edge + np.zeros(self.fields["desired"].shape)
        values[1:-1, 1:-1] = inner.reshape(len(values) - 2, -1)
        return values


def _node_names(name: str, cells: int) -> list[str]:
    return [f"{name}_{i}_{j}" for i in range(1, cells) for j in range(1, cells)]


AXES = {"l1": l1_axis("l1"), "l2": Axis((1.0, 1e-5))}
COST = "||state - desired||^2 / 2 + l2 ||control||^2 / 2 + l1 ||control||_L1, with lower <= control <= upper and "
MODELS = [
    Model(
        "poisson-control",
        "Sparse control of the Poisson equation",
        COST + "-Laplace(state) = control + source",
        None,
        ControlParameters,
        poisson,
        "pmm solve --model poisson-control -p level=6 -p l1=0.01",
        AXES,
        ("state", "control"),
        bookkeeping=("origin",),
    ),
    Model(
        "convection-control",
        "Sparse control of the convection-diffusion equation",
        COST + "-diffusion Laplace(state) + wind . grad(state) = control + source",
        None,
        ConvectionParameters,
        convection,
        "pmm solve --model convection-control -p level=6 -p l1=0.001",
        AXES,
        ("state", "control"),
        bookkeeping=("origin",),
    ),
]
