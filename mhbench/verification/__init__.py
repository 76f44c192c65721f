"""Tests whether a kernel leaves its target invariant, and can reach all of it."""
