# A mixture of normals with far-apart modes
separated_mixture:
  _target_: mhbench.targets.separated_mixture
  means: [-4, 4]
  sds: [1, 1]
  weights: [0.35, 0.65]
