# Independent normals whose variances span a factor of condition
ill_conditioned_normal:
  _target_: mhbench.targets.ill_conditioned_normal
  dim: 5
  condition: 100
