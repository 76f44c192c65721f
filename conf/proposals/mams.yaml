# The Metropolis-adjusted microcanonical sampler; tunes its step size, mass and length in burn-in
mams:
  _target_: mhbench.proposals.Mams
