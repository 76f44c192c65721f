# @package _global_
# The headline: four random-walk scales on Student t(4), from 25 (Zhang)
defaults:
  - override /targets: [student_t]
  - override /proposals: [rw_normal]

question: How does a random walk's step size affect its acceptance rate and its convergence?
source: Zhang Nan, Statistical Computing (2019)
scales: [0.05, 0.5, 2, 16]
chains: 1
n_steps: 2000
burn_in: 500
start: 25
seeds: 200
columns: [acceptance, rejection, rejection_expected, ess_bulk, quantile_error, wall_time_s]
