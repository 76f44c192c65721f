# Posterior of a logistic regression, on simulated data or on your own
logistic_regression:
  _target_: mhbench.targets.logistic_regression
  data: null
