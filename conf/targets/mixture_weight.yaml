# Posterior of the weight in a mixture of two known normals
mixture_weight:
  _target_: mhbench.targets.mixture_weight
  data: null
  means: [0, 5]
  sds: [1, 1]
  n: 30
  p: 0.2
  data_seed: 5   # puts 6 of the 30 in the first component, as p = 0.2 expects
