# Normal distribution in dim dimensions
normal:
  _target_: mhbench.targets.normal
  dim: 1
  mean: 0
  sd: 1
