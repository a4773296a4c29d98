"""Kernels, functionals, trends and noise: mathematics, with no input or output."""
