# Steps along each axis of the covariance that it learns in burn-in
directional:
  _target_: mhbench.proposals.Directional
