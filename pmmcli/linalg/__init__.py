"""Matrices, and the one linear system that every method solves."""
