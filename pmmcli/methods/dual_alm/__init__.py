"""N-ALM of [RISK]."""

from pmmcli.linalg.matrix import view
from pmmcli.linalg.operators import blocks_of
from pmmcli.methods.algorithm import Estimate, Unsupported
from pmmcli.methods.dual_alm.loop import dual_alm
from pmmcli.methods.dual_alm.parameters import PAPER, TUNED
from pmmcli.methods.method import Method
from pmmcli.methods.profile import MILLISECOND, Profile

STEPS = 150  # Newton steps from a cold start
WARM_STEPS = 30
PRODUCTS = 1.0  # with the matrices, in one step
HELD_PRODUCTS = 10  # with the features in the fit, for their copies and the refinement
SAMPLE_FLOPS = 3000.0  # the vector work of one step, for each sample
STEP_OVERHEAD = 0.25 * MILLISECOND


def estimate(profile: Profile) -> Estimate | Unsupported:
    if not profile.structure.sum_of_largest:
        return Unsupported("it solves a sum of the largest residuals only, as --model cvar-regression has it")
    mirrored = blocks_of(view(profile.problem.C))[0]
    if profile.structure.differences or mirrored.shape[0] < profile.C.rows + profile.F.rows or profile.curved:
        return Unsupported(
            "beside the sum of the largest residuals, it takes only l1 weights, bounds and linear constraints"
        )
    n = profile.expected_support
    held = profile.C.part(profile.C.rows / 2, n / profile.n)
    products = PRODUCTS * profile.product + HELD_PRODUCTS * held.product
    step = profile.factor(n, profile.A, held) + products + SAMPLE_FLOPS * held.rows + STEP_OVERHEAD
    return Estimate(
        (WARM_STEPS if profile.is_warm else STEPS) * step, "its Newton steps hold only the features in the fit"
    )


METHOD = Method(
    "dual-alm",
    dual_alm,
    {"tuned": TUNED, "paper": PAPER},
    estimate,
    finds_certificates=False,
    is_in_paper=lambda profile: True,
)
