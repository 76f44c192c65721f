# Two-humped steps that avoid short moves
bactrian:
  _target_: mhbench.proposals.Bactrian
  m: 0.95
