# Stan's own NUTS, for Stan programs (needs the stan extra)
stan:
  _target_: mhbench.samplers.Stan
  metric: diagonal
