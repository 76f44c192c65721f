"""Transition kernels, the ways to combine them, and the loop that runs them."""
