# Posterior of beta from five stocks' counts of winning days
investment:
  _target_: mhbench.targets.investment
  counts: [82, 72, 45, 34, 17]
