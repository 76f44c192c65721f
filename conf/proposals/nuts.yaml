# The No-U-Turn sampler; tunes its step size and mass in burn-in
nuts:
  _target_: mhbench.proposals.Nuts
