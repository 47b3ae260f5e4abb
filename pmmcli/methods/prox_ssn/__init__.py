"""SSN-PMM of [L1]."""

from pmmcli.methods.method import Method
from pmmcli.methods.prox_ssn.loop import prox_ssn
from pmmcli.methods.prox_ssn.parameters import PAPER, TUNED

METHOD = Method("prox-ssn", prox_ssn, {"tuned": TUNED, "paper": PAPER}, finds_certificates=False)
