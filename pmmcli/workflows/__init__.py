"""What goes beyond one solve: requests, sweeps, schedulers, paths and checks."""
