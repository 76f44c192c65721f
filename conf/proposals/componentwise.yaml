# Metropolis-within-Gibbs: one coordinate at a time
componentwise:
  _target_: mhbench.proposals.Componentwise
