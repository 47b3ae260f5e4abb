"""The residuals, the certificates and the Judge: what a point is worth, on the problem's own data."""
