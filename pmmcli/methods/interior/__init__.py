"""IP-PMM of [IPM]."""

import math

from pmmcli.methods.algorithm import Estimate
from pmmcli.methods.interior.loop import interior
from pmmcli.methods.interior.parameters import PAPER, TUNED
from pmmcli.methods.method import Method
from pmmcli.methods.profile import MILLISECOND, Profile

STEPS_A_DECADE = 3.6  # iterations for each digit in the number of kinks and limits
LOSS_STEPS = 4  # at least so many are needed for a loss that is not quadratic
PRODUCTS = 10  # with the matrices, in one iteration
TERM_FLOPS = 2500.0  # the vector work of one iteration, for each term
STEP_OVERHEAD = 0.3 * MILLISECOND


def estimate(profile: Profile) -> Estimate:
    loss = profile.problem.loss
    kinks = profile.constraints + profile.C.rows + profile.penalised + profile.bounded
    steps = 1 + max(STEPS_A_DECADE * math.log10(1 + kinks), LOSS_STEPS if loss and not loss.is_quadratic else 1)
    factor = profile.factor(profile.n, profile.A, profile.C, profile.F)
    step = factor + PRODUCTS * profile.product + TERM_FLOPS * profile.terms + STEP_OVERHEAD
    return Estimate(steps * step, "it needs few iterations, however the active rows are tied to each other")


METHOD = Method(
    "interior",
    interior,
    {"tuned": TUNED, "paper": PAPER},
    estimate,
    takes_groups=True,
    is_in_paper=lambda profile: profile.F.rows > 0,
)
