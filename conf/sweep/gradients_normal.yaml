# @package _global_
# The gradients that NUTS and MAMS need on a normal in 100 dimensions
defaults:
  - override /targets: [ill_conditioned_normal]
  - override /proposals: [nuts, mams]

question: How many gradients do NUTS and MAMS need before their error stays small?
source: Robnik, Cohn-Gordon and Seljak (2025), Metropolis adjusted microcanonical Hamiltonian Monte Carlo
targets:
  ill_conditioned_normal: {dim: 100, condition: 100}
scales: auto
budget: 240000
burn_in: 0.25
start: cold
seeds: 8
exact: false
