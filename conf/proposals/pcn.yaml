# Preconditioned Crank-Nicolson around N(mean, sd²)
pcn:
  _target_: mhbench.proposals.CrankNicolson
  mean: 0
  sd: 1
