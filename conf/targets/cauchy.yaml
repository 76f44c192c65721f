# Cauchy, which has no mean; also estimates P(X<3)
cauchy:
  _target_: mhbench.targets.cauchy
  loc: 0
  scale: 1
  below: 3
