# The hierarchical model of eight schools, non-centred unless centered=true
eight_schools:
  _target_: mhbench.targets.eight_schools
  centered: false
