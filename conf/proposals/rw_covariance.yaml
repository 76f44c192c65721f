# Random walk with a given covariance, by default the target's own
rw_covariance:
  _target_: mhbench.proposals.CovarianceWalk
  covariance: null
