"""Sparse LDL': ordering, symbolic analysis, a simplicial stage and a supernodal one."""
