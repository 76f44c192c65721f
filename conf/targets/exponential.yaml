# Exponential with a rate
exponential:
  _target_: mhbench.targets.exponential
  rate: 1
