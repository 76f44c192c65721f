# Gamma with the current state as shape, and rate 1
gamma_step:
  _target_: mhbench.proposals.GammaStep
