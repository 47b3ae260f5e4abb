"""SSN-PMM of [L1]."""

import math

from pmmcli.methods.algorithm import Estimate
from pmmcli.methods.control.grid import ControlGrid
from pmmcli.methods.method import Method
from pmmcli.methods.profile import Profile
from pmmcli.methods.prox_ssn.loop import prox_ssn
from pmmcli.methods.prox_ssn.parameters import PAPER, TUNED


def estimate(profile: Profile) -> Estimate:
    """Another method has been as fast on every kind of problem, so this one runs only when it is asked for."""
    return Estimate(math.inf, "its zeros are exact, and drop out of the Newton system")


def _is_control(profile: Profile) -> bool:
    return profile.structure.declared(ControlGrid) is not None


METHOD = Method(
    "prox-ssn", prox_ssn, {"tuned": TUNED, "paper": PAPER}, estimate, finds_certificates=False, is_in_paper=_is_control
)
