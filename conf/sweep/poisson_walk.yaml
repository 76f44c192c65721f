# @package _global_
# Steps of ±1 on Poisson(5) and Poisson(50) (Ehlers)
defaults:
  - override /targets: [poisson]
  - override /proposals: [rw_integer]

question: How well do steps of ±1 sample a Poisson distribution?
source: R. Ehlers, Simulação Estocástica via Cadeias de Markov I
axes:
  targets:
    poisson:
      rate: [5, 50]
chains: 1
n_steps: 10000
burn_in: 0
start: 1
seeds: 200
