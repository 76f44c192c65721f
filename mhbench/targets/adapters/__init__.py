"""Targets from other libraries' distributions and models."""
