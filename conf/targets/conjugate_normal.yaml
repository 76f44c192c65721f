# Posterior of a normal mean under a normal prior
conjugate_normal:
  _target_: mhbench.targets.conjugate_normal
  data: [9.37, 10.18, 9.16, 11.6, 10.33]
  variance: 1
  prior_mean: 5
  prior_variance: 10
