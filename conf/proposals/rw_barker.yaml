# Normal steps under Barker's acceptance rule, which any proposal takes as rule=barker
rw_barker:
  _target_: mhbench.proposals.NormalWalk
  rule: barker
