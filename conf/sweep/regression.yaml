# @package _global_
# The sweep behind the regression gate; its baseline is results/reference/regression
defaults:
  - override /targets: [student_t, correlated_normal, gamma, poisson]
  - override /proposals: [rw_normal, bactrian, adaptive, rw_log, chi_square, gibbs, rw_integer]

question: Do the built-in samplers behave as they did in the stored baseline?
proposals:
  rw_normal: {only_on: [student_t, correlated_normal]}
  bactrian: {only_on: [student_t]}
  adaptive: {only_on: [correlated_normal]}
  rw_log: {only_on: [gamma]}
  chi_square: {only_on: [gamma]}
  gibbs: {only_on: [correlated_normal]}
  rw_integer: {only_on: [poisson]}
scales: [1.5]
chains: 4
n_steps: 11000
burn_in: 1000
start: stationary
seeds: 48
