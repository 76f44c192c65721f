# @package _global_
# A tail probability by plain Monte Carlo and by importance sampling (Introducción)
defaults:
  - override /targets: [gamma]
  - override /proposals: [exact, importance]

question: How much does importance sampling gain over plain Monte Carlo for a tail probability?
source: the course lesson Introducción a Markov Chain Monte Carlo
targets:
  gamma: {shape: 9, rate: 2, above: 10}
chains: 1
n_steps: [10, 100, 1000, 10000]
burn_in: 0
start: nominal
seeds: 400
