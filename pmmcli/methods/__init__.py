"""The methods. Each is a generator of iterates on the standard form, and never says whether one is optimal."""

from pmmcli.methods import active_set, admm, dual_alm, interior, prox_ssn
from pmmcli.methods.method import Method

METHODS: dict[str, Method] = {
    method.name: method
    for method in (active_set.METHOD, prox_ssn.METHOD, admm.METHOD, interior.METHOD, dual_alm.METHOD)
}
