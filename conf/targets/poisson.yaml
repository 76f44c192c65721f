# Poisson with a rate
poisson:
  _target_: mhbench.targets.poisson
  rate: 5
