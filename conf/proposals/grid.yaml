# No chain: the grid method, which is biased
grid:
  _target_: mhbench.samplers.Grid
  lower: null
  upper: null
  step: null
