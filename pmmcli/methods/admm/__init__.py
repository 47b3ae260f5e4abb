"""The proximal ADMM of [L1], Section 4."""

import math

from pmmcli.methods.admm.loop import REPORT_EVERY, admm
from pmmcli.methods.admm.parameters import PAPER, TUNED
from pmmcli.methods.algorithm import Estimate
from pmmcli.methods.method import Method
from pmmcli.methods.profile import FFT_FLOPS, Profile

__all__ = ["METHOD", "REPORT_EVERY"]

STEPS = 2000


def estimate(profile: Profile) -> Estimate:
    if profile.structure.image:
        return Estimate(STEPS * FFT_FLOPS * profile.n, "the rows are a convolution, so each of its steps is a few FFTs")
    return Estimate(math.inf, "its steps are cheap")


METHOD = Method("admm", admm, {"tuned": TUNED, "paper": PAPER}, estimate, finds_certificates=False, takes_groups=True)
