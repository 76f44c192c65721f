# Posterior of a polynomial regression, on R's cars or on your own data
cars:
  _target_: mhbench.targets.regression
  data: null
  degree: 2
