# Rayleigh with scale sigma
rayleigh:
  _target_: mhbench.targets.rayleigh
  sigma: 4
