# A posterior whose likelihood has an unknown normaliser
unknown_normaliser:
  _target_: mhbench.targets.unknown_normaliser
  y: 5
  rate: 2
