# @package _global_
# Gibbs against a random walk as the correlation nears 1 (Elementos)
defaults:
  - override /targets: [correlated_normal]
  - override /proposals: [gibbs, rw_normal]

question: How do Gibbs sampling and a random walk cope as the correlation nears 1?
source: the book chapter Elementos de simulación estadística
scales: [1]
axes:
  targets:
    correlated_normal:
      rho: [0.5, 0.9, 0.99]
chains: 1
n_steps: 2000
burn_in: 0
start: 0
seeds: 200
