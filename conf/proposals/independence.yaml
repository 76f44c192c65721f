# Independent draws from any named scipy.stats distribution
independence:
  _target_: mhbench.proposals.Independence
  distribution: norm
  parameters: {}
