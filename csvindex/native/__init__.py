"""Numba policy, and the primitives that kernels are written in."""
