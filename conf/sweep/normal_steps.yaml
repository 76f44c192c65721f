# @package _global_
# Normal against uniform steps on N(0,1), from -10 (de la Vega)
defaults:
  - override /targets: [normal]
  - override /proposals: [rw_normal, rw_uniform]

question: How do normal and uniform steps of several sizes compare, from a far start?
source: J. de la Vega Góngora, Simulación (ITAM, 2018)
scales:
  rw_normal: [0.5, 10]
  rw_uniform: [0.1, 1, 10]
chains: 1
n_steps: 1000
burn_in: 0
start: -10
seeds: 200
