"""Sweeps: their tasks, their folder, their workers and the schedulers that run them."""
