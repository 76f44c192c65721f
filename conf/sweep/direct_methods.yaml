# @package _global_
# No chain: inverse transform, the grid method and exact draws (Elementos)
defaults:
  - override /targets: [exponential, poisson, gamma, multivariate_normal]
  - override /proposals: [exact, inverse_transform]

question: How accurate are the inverse transform and the grid method, which need no chain?
source: the book chapter Elementos de simulación estadística
targets:
  exponential: {rate: 5}
  poisson: {rate: 2}
  gamma: {shape: 4, rate: 2}
proposals:
  inverse_transform:
    only_on: [exponential]
  grid_exponential:
    _target_: mhbench.samplers.Grid
    only_on: [exponential]
    lower: 0
    upper: 100
    step: 0.01
  grid_poisson:
    _target_: mhbench.samplers.Grid
    only_on: [poisson]
    lower: 0
    upper: 100
    step: 1
  grid_gamma:
    _target_: mhbench.samplers.Grid
    only_on: [gamma]
    lower: 0
    upper: 100
    step: 0.1
  grid_normal:
    _target_: mhbench.samplers.Grid
    only_on: [multivariate_normal]
    lower: [-13, -8]
    upper: [17, 16]
    step: 0.5
chains: 1
n_steps: 1000
burn_in: 0
start: nominal
seeds: 200
