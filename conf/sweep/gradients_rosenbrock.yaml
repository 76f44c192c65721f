# @package _global_
# The gradients that NUTS and MAMS need on Rosenbrock's ridges in 36 dimensions
defaults:
  - override /targets: [rosenbrock]
  - override /proposals: [nuts, mams]

question: How many gradients do NUTS and MAMS need before their error stays small?
source: Robnik, Cohn-Gordon and Seljak (2025), Metropolis adjusted microcanonical Hamiltonian Monte Carlo
scales: auto
budget: 2400000
burn_in: 0.25
start: cold
seeds: 8
exact: false
