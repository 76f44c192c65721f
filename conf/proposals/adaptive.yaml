# Learns its scale and covariance in burn-in, then freezes
adaptive:
  _target_: mhbench.proposals.Adaptive
