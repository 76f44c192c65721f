# The exchange algorithm, for an unknown normaliser
exchange:
  _target_: mhbench.proposals.Exchange
