"""Judges draws against a truth, and ranks what it judged."""
