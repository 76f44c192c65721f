"""Finds the truth of a target that comes without one."""
