# Random walk in log x, for positive targets
rw_log:
  _target_: mhbench.proposals.LogWalk
