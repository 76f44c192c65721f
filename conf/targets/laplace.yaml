# Laplace (double exponential)
laplace:
  _target_: mhbench.targets.laplace
  loc: 0
  scale: 1
