# @package _global_
# The mean number of ones in strings with no two adjacent (de la Vega)
defaults:
  - override /targets: [good_sequences]
  - override /proposals: [bit_flip]

question: Can flipping one bit at a time estimate the mean number of ones in a constrained string?
source: J. de la Vega Góngora, Simulación (ITAM, 2018)
axes:
  targets:
    good_sequences:
      m: [4, 100]
chains: 1
n_steps: 100000
burn_in: 0
start: 0
seeds: 40
