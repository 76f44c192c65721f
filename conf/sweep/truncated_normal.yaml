# @package _global_
# A truncated normal at three chain lengths (de la Vega)
defaults:
  - override /targets: [truncated_normal]
  - override /proposals: [rw_normal]

question: How does the error fall as a chain on a bounded target gets longer?
source: J. de la Vega Góngora, Simulación (ITAM, 2018)
scales: [1]
chains: 1
n_steps: [100, 1000, 10000]
burn_in: 0
start: 3
seeds: 100
