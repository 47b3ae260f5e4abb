"""Krylov iterations. They are our own because each stops on a norm that SciPy's do not expose."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from itertools import count

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.linalg._dense import add_multiple, largest_miss, magnitude

MAX_REFINEMENTS = 8
SLOW_GAIN = 0.5  # refinement ends after two corrections that each leave more of the error

Operator = Callable[[Vector], Vector]


def conjugate_gradients(
    apply: Operator, precondition: Operator, rhs: Vector, memory: int = 0
) -> Iterator[tuple[Vector, Vector, float]]:
    """Yields each iterate, its residual, and the squared energy norm that the step added to the iterate.

    The first `memory` directions are kept conjugate explicitly, so rounding cannot bring back outlying eigenvalues.
    """
    x = np.zeros(len(rhs))
    residual = rhs.copy()
    direction = np.zeros(len(rhs))
    previous = 1.0
    directions, images = np.empty((2, memory, len(rhs)))
    for k in count():
        smoothed = precondition(residual)
        size = float(residual @ smoothed)
        direction = smoothed + size / previous * direction
        if memory:
            direction -= (images[:k] @ direction) @ directions[:k]
            size = float(residual @ direction)
        image = apply(direction)
        curvature = float(direction @ image)
        if not (size > 0 and curvature > 0):
            return
        if k < memory:
            directions[k] = direction
            images[k] = image / curvature
        x += size / curvature * direction
        residual -= size / curvature * image
        previous = size
        yield x, residual, size * size / curvature


def minres(apply: Operator, precondition: Operator, rhs: Vector) -> Iterator[tuple[Vector, float]]:
    """Yields each iterate and its relative residual in the preconditioner's norm (Paige and Saunders)."""
    x, v_old, w, w_old = (np.zeros(len(rhs)) for _ in range(4))
    v = rhs
    z = precondition(rhs)
    first = norm = residual = math.sqrt(max(float(v @ z), 0))
    cos, sin = (1.0, 0.0)
    cos_old, sin_old = (1.0, 0.0)
    while norm > 0:
        # Lanczos: a new column (norm, diagonal, norm_new) of the tridiagonal matrix.
        v = v / norm
        z = z / norm
        image = apply(z)
        diagonal = float(image @ z)
        v_new = image - diagonal * v - norm * v_old
        z_new = precondition(v_new)
        norm_new = math.sqrt(max(float(v_new @ z_new), 0))
        # Givens rotations keep that matrix triangular.
        lead = cos * diagonal - cos_old * sin * norm
        pivot = math.hypot(lead, norm_new)
        if not pivot > 0:
            return
        w_new = (z - sin_old * norm * w_old - (sin * diagonal + cos_old * cos * norm) * w) / pivot
        w_old = w
        w = w_new
        cos_old, sin_old = (cos, sin)
        cos, sin = (lead / pivot, norm_new / pivot)
        x += cos * residual * w
        residual *= -sin
        v_old = v
        v = v_new
        z = z_new
        norm = norm_new
        yield x, abs(residual) / first


def refine(
    apply: Operator, solve: Operator, rhs: Vector, x: Vector, image: Vector, tolerance: Vector
) -> tuple[Vector, float]:
    """Iterative refinement of x, from `image` = apply(x), until the returned max |residual / tolerance| is at most 1.

    Corrections are combined for the least residual (GCR), so a poor factor can only fail to help.
    """
    error = largest_miss(rhs, image, tolerance)
    if not error > 1:
        return x, error
    residual = np.subtract(rhs, image, out=image)
    residual /= tolerance
    slow = 0
    earlier: list[tuple[Vector, Vector, float]] = []
    while error > 1 and len(earlier) < MAX_REFINEMENTS and slow < 2:
        correction = solve(residual * tolerance)
        image = apply(correction)
        image /= tolerance
        for old_correction, old_image, old_square in earlier:
            overlap = image @ old_image / old_square
            add_multiple(correction, -overlap, old_correction)
            add_multiple(image, -overlap, old_image)
        if not 0 < (square := float(image @ image)) < math.inf:
            break
        amount = residual @ image / square
        x = x if earlier else x.copy()
        earlier.append((correction, image, square))
        add_multiple(x, amount, correction)
        add_multiple(residual, -amount, image)
        before = error
        error = magnitude(residual)
        slow += error > SLOW_GAIN * before
    return x, error
