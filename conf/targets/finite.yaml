# Any weights on finitely many states
finite:
  _target_: mhbench.targets.finite
  weights: [1, 2, 3, 4]
