"""Numerical kernels with no finance in them."""
