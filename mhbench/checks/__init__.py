"""Checks on samplers: the regression gate, the invariance test, published figures, and outside draws."""
