# Slice sampling of each coordinate in turn
slice:
  _target_: mhbench.proposals.Slice
