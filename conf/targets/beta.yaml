# Beta(a, b)
beta:
  _target_: mhbench.targets.beta
  a: 2.7
  b: 6.3
