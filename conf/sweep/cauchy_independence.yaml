# @package _global_
# Light and heavy-tailed independence proposals on a Cauchy (de la Vega)
defaults:
  - override /targets: [cauchy]
  - override /proposals: []

question: What goes wrong when an independence proposal has lighter tails than its target?
source: J. de la Vega Góngora, Simulación (ITAM, 2018)
proposals:
  normal:
    _target_: mhbench.proposals.Independence
    distribution: norm
    parameters: {}
  t_3:
    _target_: mhbench.proposals.Independence
    distribution: t
    parameters: {df: 3}
  t_half:
    _target_: mhbench.proposals.Independence
    distribution: t
    parameters: {df: 0.5}
axes:
  # 0 is the central start, from which the normal proposal looks healthy.
  start: [0, 5, 10]
chains: 1
n_steps: [2500, 5000, 10000]
burn_in: 0
seeds: 100
