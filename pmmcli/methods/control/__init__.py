"""Two methods for the control of a PDE on a square grid."""
