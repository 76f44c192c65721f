"""Acceptance rates and autocorrelation times computed without sampling."""
