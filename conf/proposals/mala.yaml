# Langevin steps: a random walk that drifts up the gradient
mala:
  _target_: mhbench.proposals.Mala
