# Steps of ±1 up to ±max_step, for discrete targets
rw_integer:
  _target_: mhbench.proposals.IntegerWalk
  max_step: 1
