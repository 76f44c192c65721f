# Neal's funnel
funnel:
  _target_: mhbench.targets.funnel
  dim: 2
  sd: 3
