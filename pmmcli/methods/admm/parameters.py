"""The numbers of ADMM."""

from __future__ import annotations

from typing import NamedTuple


class Balancing(NamedTuple):
    """Our sigma for each kind of row, tuned on deblurring and LPs, and how it follows the iterates."""

    equality: float = 1e6
    free: float = 1e-8  # of a variable without a term
    hinge: float = 10.0  # times its width
    loss: float = 2.0  # times its median curvature
    power: float = 0.25  # of the ratio of the squared moves of y and w
    largest_factor: float = 5.0  # in one change
    least_factor: float = 1.3  # that is worth a new factorisation
    spacing: float = 1.3  # of the iteration count, until the next change
    span: float = 1e6  # around the first sigma


class Parameters(NamedTuple):
    admm_sigma: float  # with balancing, it multiplies the first sigma of every row
    balancing: Balancing | None
    linearises_Q: bool  # with R = sigma_hat I - Off(Q), so that the step in x has a diagonal H
    starts_at_zero: bool
    uses_fft: bool
    admm_gamma: float | None = None  # in place of the next two
    gamma: float = 1.618
    relaxation: float = 1.85  # of Eckstein and Bertsekas, which gains more than gamma where the step in x is inexact
    least_sigma_hat: float = 1e-4
    max_iterations: int = 200_000


TUNED = Parameters(1.0, Balancing(), linearises_Q=False, starts_at_zero=False, uses_fft=True)
PAPER = Parameters(0.1, None, linearises_Q=True, starts_at_zero=True, uses_fft=False)
