# No chain: exact independent draws
exact:
  _target_: mhbench.samplers.Exact
