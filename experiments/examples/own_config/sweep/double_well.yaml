# @package _global_
# A proposal that knows the symmetry, against one that does not
defaults:
  - override /targets: [double_well]
  - override /proposals: [rw_normal, mirror]

scales: [0.2, 0.5, 2]
