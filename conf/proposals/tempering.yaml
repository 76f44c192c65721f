# Parallel tempering around any kernel
tempering:
  _target_: mhbench.proposals.Tempering
  kernel: rw_normal
  temperatures: [1, 3, 9]
