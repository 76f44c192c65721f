# @package _global_
# A normal mean whose posterior is known (Introducción)
defaults:
  - override /targets: [conjugate_normal]
  - override /proposals: [rw_normal]

scales: [1]
chains: 1
n_steps: 5000
burn_in: 100
start: {distribution: norm}
seeds: 100
