# A normal with any mean and covariance
multivariate_normal:
  _target_: mhbench.targets.multivariate_normal
  mean: [2, 4]
  covariance: [[25, 10], [10, 16]]
