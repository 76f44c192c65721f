# Random walk with normal steps of sd scale
rw_normal:
  _target_: mhbench.proposals.NormalWalk
  rule: metropolis
