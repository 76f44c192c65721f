# @package _global_
# The exchange algorithm, beside a walk that is told the normaliser (Ehlers)
defaults:
  - override /targets: [unknown_normaliser]
  - override /proposals: [exchange, matrix]

chains: 1
n_steps: 10000
burn_in: 500
start: 1
seeds: 100
