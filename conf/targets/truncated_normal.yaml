# A normal cut to [lower, upper]
truncated_normal:
  _target_: mhbench.targets.truncated_normal
  mean: 3
  sd: 4
  lower: 1
  upper: 8
