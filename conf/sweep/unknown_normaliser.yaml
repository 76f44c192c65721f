# @package _global_
# The exchange algorithm, beside a walk that is told the normaliser (Ehlers)
defaults:
  - override /targets: [unknown_normaliser]
  - override /proposals: [exchange, matrix]

question: What does it cost not to know the likelihood's normalising constant?
source: R. Ehlers, Simulação Estocástica via Cadeias de Markov I
chains: 1
n_steps: 10000
burn_in: 500
start: 1
seeds: 100
