# @package _global_
# Gibbs against a joint random walk on normal data's mean and variance (Elementos)
defaults:
  - override /targets: [normal_mean_variance]
  - override /proposals: [gibbs, rw_normal]

question: Is Gibbs sampling better than a joint random walk for a normal mean and variance?
source: the book chapter Elementos de simulación estadística
scales: [1]
chains: 1
n_steps: 1000
burn_in: 100
start: [2, 2]
seeds: 200
