"""Reduces draws to diagnostics, estimates and errors against the truth."""
