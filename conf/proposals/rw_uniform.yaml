# Random walk with uniform steps of half-width scale
rw_uniform:
  _target_: mhbench.proposals.UniformWalk
  rule: metropolis
