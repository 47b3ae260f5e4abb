"""Sparse optimal control of the Poisson and the convection-diffusion equation (Section 5 of [L1])."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from pmmcli.core.errors import InputError
from pmmcli.core.options import NON_NEGATIVE, NUMBER_OR_FILE, POSITIVE, integer, number, option
from pmmcli.core.problem import Names, Origin, Point, Problem, Vector
from pmmcli.formats.arrays import read_array
from pmmcli.formats.source import Source
from pmmcli.linalg.machine import free_bytes
from pmmcli.models.elements import Grid, Wind, refined
from pmmcli.models.model import Model

MAX_LEVEL = 12
COARSEST = 3
BYTES_A_NODE = 2500  # of the matrices and their copies, before any factor
FIELDS = ("desired", "source", "boundary", "lower", "upper", "state_lower", "state_upper")


@dataclass(frozen=True)
class ControlParameters:
    level: int = option(6, integer(1, MAX_LEVEL), "The grid has 2^level + 1 nodes a side.")
    l1: float = option(1e-4, NON_NEGATIVE, "Weight of the control's L1 norm.")
    l2: float = option(1e-2, NON_NEGATIVE, "Weight of half the control's squared L2 norm.")
    lower: float | str = option(-2.0, NUMBER_OR_FILE, "Least control: a number, or a grid in a file.")
    upper: float | str = option(1.5, NUMBER_OR_FILE, "Greatest control.")
    state_lower: float | str = option(-np.inf, NUMBER_OR_FILE, "Least state, inside the domain.")
    state_upper: float | str = option(np.inf, NUMBER_OR_FILE, "Greatest state, inside the domain.")
    desired: float | str | None = option(None, NUMBER_OR_FILE, "The state to aim for. Default: the paper's.")
    source: float | str = option(0.0, NUMBER_OR_FILE, "Added to the control in the state equation.")
    boundary: float | str = option(0.0, NUMBER_OR_FILE, "The state on the edge.")
    origin: float = option(0.0, number("a number below 1", lambda value: value < 1), "The domain is (origin, 1)^2.")


@dataclass(frozen=True)
class ConvectionParameters(ControlParameters):
    diffusion: float = option(0.02, POSITIVE, "The coefficient of the Laplacian.")


def poisson(_: None, parameters: ControlParameters) -> Problem:
    return _control(parameters, lambda x1, x2: np.sin(np.pi * x1) * np.sin(np.pi * x2), 1.0, None)


def convection(_: None, parameters: ConvectionParameters) -> Problem:
    def wind(x1: np.ndarray, x2: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return 2 * x2 * (1 - x1**2), -2 * x1 * (1 - x2**2)

    return _control(
        parameters, lambda x1, x2: np.exp(-64 * ((x1 - 0.5) ** 2 + (x2 - 0.5) ** 2)), parameters.diffusion, wind
    )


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


def _field(name: str, value: float | str, grid: Grid) -> np.ndarray:
    if not isinstance(value, str):
        if np.isinf(value) and not name.endswith(("lower", "upper")):
            raise InputError(f"{name} must be finite")
        return np.broadcast_to(value, grid.shape)
    if (values := read_array(Source(value))[0]).shape != grid.shape:
        raise InputError(f"{name} must be a grid of shape {grid.shape} at this level, not {values.shape}", file=value)
    return values


@dataclass(frozen=True)
class Control:
    """The variables are the state and then the control, at the inner nodes."""

    parameters: ControlParameters
    fields: dict[str, np.ndarray]
    diffusion: float
    wind: Wind | None

    def problem(self) -> Problem:
        parameters = self.parameters
        grid = Grid(self.parameters.level, self.parameters.origin)
        inside = grid.inside
        at = {name: values.ravel() for name, values in self.fields.items()}
        M = grid.mass()
        K = grid.operator(self.diffusion, self.wind)[inside]
        edge = at["boundary"].copy()
        edge[inside] = 0
        miss = edge - at["desired"]
        inner_mass = M[inside][:, inside]
        zeros = np.zeros(len(inside))
        problem = Problem(
            c0=miss @ (M @ miss) / 2,
            c=np.concatenate([(M @ miss)[inside], zeros]),
            Q=sp.block_diag([inner_mass, parameters.l2 * inner_mass], format="csr"),
            A=sp.hstack([K[:, inside], -inner_mass], format="csr"),
            b=(M @ at["source"])[inside] - K @ edge,
            D=np.concatenate([zeros, parameters.l1 * M.sum(axis=1)[inside]]),
            lb=np.concatenate([at["state_lower"][inside], at["lower"][inside]]),
            ub=np.concatenate([at["state_upper"][inside], at["upper"][inside]]),
        )
        origin = Origin(
            variables=Names(lambda: self._nodes("state") + self._nodes("control")),
            rows=Names(lambda: self._nodes("pde")),
            outputs=self._outputs,
            coarser=self._coarser if parameters.level - 2 >= COARSEST else None,
        )
        return problem._with(origin=origin)

    def _nodes(self, name: str) -> list[str]:
        inner = range(1, 2**self.parameters.level)
        return [f"{name}_{i}_{j}" for i in inner for j in inner]

    def _on_grid(self, inner: Vector, edge: np.ndarray | float = 0.0) -> np.ndarray:
        values = edge + np.zeros(self.fields["desired"].shape)
        values[1:-1, 1:-1] = inner.reshape(len(values) - 2, -1)
        return values

    def _outputs(self, x: Vector) -> dict[str, Any]:
        state, control = np.split(x, 2)
        grids = {"state": self._on_grid(state, self.fields["boundary"]), "control": self._on_grid(control)}
        return grids | {"origin": self.parameters.origin, "zero_share": float(np.mean(control == 0))}

    def _coarser(self) -> tuple[Problem, Callable[[Point], Point]]:
        fields = {name: values[::4, ::4] for name, values in self.fields.items()}
        coarse = replace(self, parameters=replace(self.parameters, level=self.parameters.level - 2), fields=fields)

        def prolonged(point: Point) -> Point:
            """The multipliers of the state equation are the adjoint state, a function like the others."""
            grids = coarse._outputs(point.x)
            control = np.pad(grids["control"][1:-1, 1:-1], 1, mode="edge")  # its zeros on the edge are imposed
            state, control, adjoint = (
                refined(refined(v))[1:-1, 1:-1].ravel() for v in (grids["state"], control, coarse._on_grid(point.y))
            )
            return Point(np.concatenate([state, control]), adjoint, point.v, np.zeros(2 * len(state)))

        return coarse.problem(), prolonged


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
    ),
    Model(
        "convection-control",
        "Sparse control of the convection-diffusion equation",
        COST + "-diffusion Laplace(state) + wind . grad(state) = control + source",
        None,
        ConvectionParameters,
        convection,
        "pmm solve --model convection-control -p level=6 -p l1=0.001",
    ),
]
