"""What a solve returns."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pmmcli.core.problem import Origin, Point, Vector
from pmmcli.core.settings import Settings

SOLVED = ("optimal", "stationary")
REFUTED = ("infeasible", "unbounded")


@dataclass(repr=False)
class Result:
    """The status, the best point found and its true residuals. `model` holds the model's own outputs."""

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

    @property
    def point(self) -> Point:
        return Point(self.x, self.y, self.v, self.z)

    def summary(self) -> dict[str, Any]:
        """Everything but the vectors, fit for strict JSON."""
        return strict(
            {
                "status": self.status,
                "objective": self.objective,
                "method": self.method,
                "residuals": self.residuals,
                "kkt": self.kkt,
                "iterations": self.iterations,
                "seconds": self.seconds,
                "size": {"variables": len(self.x), "constraints": len(self.y), "hinges": len(self.v)},
                "message": self.message,
                "input": self.origin.input,
                "model": self.origin.model,
                "params": self.origin.params,
                "outputs": {name: value for name, value in self.model.items() if np.isscalar(value)},
            }
        )

    def __repr__(self) -> str:
        return f"Result(status={self.status!r}, objective={self.objective}, method={self.method!r})"


def strict(value: Any) -> Any:
    """`value` in plain Python types, with None for what is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def exit_code(status: str) -> int:
    return 0 if status in SOLVED else 3 if status in REFUTED else 4
