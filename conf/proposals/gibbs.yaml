# Full conditionals, put through the MH ratio
gibbs:
  _target_: mhbench.proposals.Gibbs
