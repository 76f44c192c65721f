# @package _global_
# Uniform proposals on a beta, and what thinning does (de la Vega)
defaults:
  - override /targets: [beta]
  - override /proposals: []

question: How well do uniform proposals sample a beta, and does thinning help?
source: J. de la Vega Góngora, Simulación (ITAM, 2018)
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
