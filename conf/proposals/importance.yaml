# No chain: importance sampling from a named distribution
importance:
  _target_: mhbench.samplers.Importance
  distribution: norm
  parameters: {loc: 0, scale: 10}
