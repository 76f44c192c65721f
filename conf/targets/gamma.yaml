# Gamma with a shape and a rate
gamma:
  _target_: mhbench.targets.gamma
  shape: 3
  rate: 1
