"""Algorithms that solve changed problems, and map their points back."""
