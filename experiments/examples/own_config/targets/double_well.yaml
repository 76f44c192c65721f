# Two wells, at -1 and 1
double_well:
  _target_: wells.double_well
  depth: 4
