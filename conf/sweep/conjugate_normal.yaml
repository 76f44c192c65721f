# @package _global_
# A normal mean whose posterior is known (Introducción)
defaults:
  - override /targets: [conjugate_normal]
  - override /proposals: [rw_normal]

question: Does a random walk recover a posterior that is known in closed form?
source: the course lesson Introducción a Markov Chain Monte Carlo
scales: [1]
chains: 1
n_steps: 5000
burn_in: 100
start: {distribution: norm}
seeds: 100
