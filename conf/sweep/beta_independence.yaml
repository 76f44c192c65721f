# @package _global_
# Uniform proposals on a beta, and what thinning does (de la Vega)
defaults:
  - override /targets: [beta]
  - override /proposals: []

proposals:
  uniform:
    _target_: mhbench.proposals.Independence
    distribution: uniform
    parameters: {}
thin: [1, 2, 5, 10]
chains: 1
n_steps: 5000
burn_in: 0
start: {distribution: uniform}
seeds: 400
