"""The same fit with other weights on its samples, without building it again."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.core.problem import Problem
from pmmcli.core.terms import HingeTerms
from pmmcli.models.affine import Affine

LEFT_OUT = 1e-12  # the weight of a sample that was not drawn, since every term must keep a width


@dataclass(frozen=True)
class SampleTerms:
    """Declares that the loss, these linear terms and the first hinges each run through the samples in order."""

    weights: Vector
    hinges: int
    linear: Sequence[Affine]

    def repeated(self, problem: Problem, counts: Vector) -> Problem:
        """With each sample taken so many times. The matrices stay, and so does what a solver made of them.

        The result is no longer what we declare, so `problem` must come without its declarations.
        """
        factors = np.maximum(counts / self.weights.dot(counts), LEFT_OUT)
        changes = factors - 1
        c = problem.c.copy()
        c0 = problem.c0
        for term in self.linear:
            c0 += term.constant.dot(changes)
            for variables, M, scale in term.parts:
                c[variables.span] += (scale * changes) @ M
        problem = problem._with(c=c, c0=c0, l1_rates={})
        if problem.loss:
            problem.loss = replace(problem.loss, w=factors * (counts > 0) * problem.loss.w)
        if self.hinges:
            terms = problem.terms
            factors = np.concatenate([*[factors] * (self.hinges // len(counts)), np.ones(problem.hinges - self.hinges)])
            softness = terms.softness / factors if terms.is_soft else terms.softness
            problem.terms = HingeTerms(factors * terms.lo, factors * terms.hi, softness, terms.kinds)
        return problem
