# @package _global_
# The posterior of five stocks' winning rate (Zhang)
defaults:
  - override /targets: [investment]
  - override /proposals: [rw_uniform]

question: How well does a random walk find the posterior of a winning rate?
source: Zhang Nan, Statistical Computing (2019)
scales: [0.25]
chains: 1
n_steps: 5000
burn_in: 1000
start: 0.25
seeds: 100
