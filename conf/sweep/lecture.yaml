# @package _global_
# For a lecture: a fine range of step sizes on N(0,1), to move through in the report's replay
defaults:
  - override /targets: [normal]
  - override /proposals: [rw_normal]

question: How does the step size trade the acceptance rate against efficiency?
scales: [0.1, 0.15, 0.22, 0.33, 0.5, 0.7, 1, 1.35, 1.8, 2.4, 3.2, 4.3, 6, 8, 12, 18, 30]
chains: 1
n_steps: 20000
burn_in: 0
start: 0
seeds: 16
columns: [acceptance, acceptance_expected, ess_bulk, quantile_error, wall_time_s, mixing_steps]
