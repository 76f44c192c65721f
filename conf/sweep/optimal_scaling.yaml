# @package _global_
# Efficiency against acceptance in 1 to 50 dimensions (Zhang; Roberts, Gelman and Gilks)
defaults:
  - override /targets: [normal]
  - override /proposals: [rw_normal]

question: At what acceptance rate is a random walk most efficient? Theory says 0.44 in one dimension, falling to 0.234 in many.
source: Zhang Nan, Statistical Computing (2019), after Roberts, Gelman and Gilks (1997)
scales: [0.6, 1.2, 1.8, 2.38, 3, 4, 6]
scale_by_dimension: true
axes:
  targets:
    normal:
      dim: [1, 2, 5, 10, 50]
chains: 4
n_steps: 20000
burn_in: 0
start: stationary
seeds: 8
