"""What a solve returns."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.core.options import is_array
from pmmcli.core.origin import Origin
from pmmcli.core.point import Point
from pmmcli.core.settings import Settings

IN_MEMORY = "(array)"  # stands in the summary for a parameter that was given as one
PLAIN = {str, int, bool, type(None)}  # the types that JSON takes as they are


@dataclass(repr=False)
class Result:
    """The outcome of a solve: its status, and the best point found with its true residuals.

    Attributes:
        status: "optimal", "stationary", "infeasible", "unbounded", "time_limit", "iteration_limit", "stalled" or
            "interrupted".
        objective: In the problem's own sense. None if the problem is infeasible or unbounded.
        x: The variables, always within their bounds.
        y, v, z: The multipliers of the rows of A, of the rows of C, L, N and K, and of the bounds.
        Ax: The value of each row.
        residuals: `primal`, `dual` and `gap`, which decide the status.
        kkt: `primal`, `dual` and `box`, the Euclidean residuals that the papers report.
        iterations: The counts `pmm`, `ssn`, `krylov`, `factorizations`, `interior`, `admm`, `pivots`,
            `gradient_steps` and `sweeps`.
        seconds: `read`, `solve` and `total`.
        method: The method that was asked for or, under "auto", the one that finished.
        message: What conflicts, or why the solve ended short.
        model: The model's own outputs, such as `coef` and `intercept`.
        certificate: The proof of a status: `y`, `z` and `cones`, `ray`, or `slopes`.
        log: One dict for each iteration.
        settings: The settings that were used.
        origin: The input, the model, its parameters, and the names of the variables and rows.
        polished: Whether the point was solved exactly on its active set.
        maximize: Whether the objective was maximised.
        paper: The measures that the method's paper reports, if `preset` or `criterion` follows that paper.
        stages: What ran, in order: each `method`, the strategies it ran `within`, the `reason`, and how it `ended`.
        full_test: Whether the point passes the full test, which a paper's `criterion` does not ask of it.
        size: The numbers of `variables`, `constraints` and `hinges`, and of `norms` and `cones` if there are any.
    """

    status: str
    objective: float | None
    x: Vector
    y: Vector
    v: Vector
    z: Vector
    Ax: Vector
    residuals: dict[str, float]
    kkt: dict[str, float]
    iterations: dict[str, int]
    seconds: dict[str, float]
    method: str
    message: str = ""
    model: dict[str, Any] = field(default_factory=dict)
    certificate: dict[str, Any] = field(default_factory=dict)
    log: list[dict[str, Any]] = field(default_factory=list)
    settings: Settings = field(default_factory=Settings)
    origin: Origin = field(default_factory=Origin)
    polished: bool = False
    maximize: bool = False
    paper: dict[str, float] = field(default_factory=dict)
    stages: list[dict[str, Any]] = field(default_factory=list)
    full_test: bool = False
    size: dict[str, int] = field(default_factory=dict)

    @property
    def point(self) -> Point:
        return Point(self.x, self.y, self.v, self.z)

    @property
    def verdict(self) -> str:
        """The status, with the message if there is one."""
        return f"{self.status}: {self.message}" if self.message else self.status

    @property
    def sensitivities(self) -> tuple[Vector, Vector]:
        """The change of the objective for each unit of the binding bound of a variable, and of the limit of a row."""
        sign = -1 if self.maximize else 1
        return 0.0 - sign * self.z, 0.0 + sign * self.y

    def summary(self) -> dict[str, Any]:
        """Everything but the vectors, fit for strict JSON."""
        return strict(
            {
                "status": self.status,
                "objective": self.objective,
                "method": self.method,
                "polished": self.polished,
                "residuals": self.residuals,
                "kkt": self.kkt,
                "full_test": self.full_test,
                **({"paper": self.paper} if self.paper else {}),
                "iterations": self.iterations,
                "stages": self.stages,
                "seconds": self.seconds,
                "size": {"variables": len(self.x), "constraints": len(self.y), "hinges": len(self.v)} | self.size,
                "message": self.message,
                "input": self.origin.input,
                "data": self.origin.roles and self.origin.roles.summary(),
                "model": self.origin.model,
                "params": {name: IN_MEMORY if is_array(value) else value for name, value in self.origin.params.items()},
                "outputs": {name: value for name, value in self.model.items() if np.isscalar(value)},
            }
        )

    def __repr__(self) -> str:
        return f"Result(status={self.status!r}, objective={self.objective}, method={self.method!r})"


def strict(value: Any) -> Any:
    """`value` in plain Python types, with None for what is not finite."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, dict):
        return {key: item if type(item) in PLAIN else strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [item if type(item) in PLAIN else strict(item) for item in value]
    if isinstance(value, np.floating):  # `tolist` would leave a long double as it is
        return strict(float(value))
    return strict(value.tolist()) if isinstance(value, np.ndarray | np.generic) else value
