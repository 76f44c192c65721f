# Independent draws from a named scipy.stats distribution, or a matched Cauchy
independence:
  _target_: mhbench.proposals.Independence
  distribution: null
  parameters: {}
