"""Sparse optimal control of partial differential equations."""
