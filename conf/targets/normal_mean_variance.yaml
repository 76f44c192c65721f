# Posterior of normal data's mean and variance
normal_mean_variance:
  _target_: mhbench.targets.normal_mean_variance
  data: null
  prior_shape: 2
  prior_scale: 5
  n: 100
  mean: 5
  sd: 2
  data_seed: 1
