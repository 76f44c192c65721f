# Unit variances and correlations rho^|i-j|
correlated_normal:
  _target_: mhbench.targets.correlated_normal
  dim: 2
  rho: 0.9
