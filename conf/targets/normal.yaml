# Standard normal in dim dimensions
normal:
  _target_: mhbench.targets.normal
  dim: 1
