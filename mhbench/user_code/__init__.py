"""Inspects users' functions: what they reach, read and remember, and how Numba can take them."""
