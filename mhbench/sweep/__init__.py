"""Expands a config into a grid of runs, runs it in workers, and gathers the tables."""
