# @package _global_
# Given weights under a symmetric and an asymmetric proposal matrix (Ehlers, de la Vega)
defaults:
  - override /targets: [finite]
  - override /proposals: []

question: Does Metropolis-Hastings reach given weights under both a symmetric and an asymmetric proposal?
source: R. Ehlers, Simulação Estocástica via Cadeias de Markov I
proposals:
  symmetric:
    _target_: mhbench.proposals.Matrix
    q: [[0, 0.5, 0, 0.5], [0.5, 0, 0.5, 0], [0, 0.5, 0, 0.5], [0.5, 0, 0.5, 0]]
  asymmetric:
    _target_: mhbench.proposals.Matrix
    q: [[0.1, 0.6, 0.2, 0.1], [0.1, 0.1, 0.6, 0.2], [0.2, 0.1, 0.1, 0.6], [0.6, 0.2, 0.1, 0.1]]
chains: 1
n_steps: 10000
burn_in: 0
start: 0
seeds: 100
