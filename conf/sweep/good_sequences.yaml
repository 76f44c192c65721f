# @package _global_
# The mean number of ones in strings with no two adjacent (de la Vega)
defaults:
  - override /targets: [good_sequences]
  - override /proposals: [bit_flip]

axes:
  targets:
    good_sequences:
      m: [4, 100]
chains: 1
n_steps: 100000
burn_in: 0
start: 0
seeds: 40
