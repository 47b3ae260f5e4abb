"""N-ALM of [RISK]."""

from pmmcli.methods.dual_alm.loop import dual_alm
from pmmcli.methods.dual_alm.parameters import PAPER, TUNED
from pmmcli.methods.dual_alm.regression import unsupported
from pmmcli.methods.method import Method

METHOD = Method("dual-alm", dual_alm, {"tuned": TUNED, "paper": PAPER}, unsupported, finds_certificates=False)
