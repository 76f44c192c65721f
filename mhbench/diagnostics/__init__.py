"""ESS, R-hat and Monte Carlo errors, which need no truth."""
