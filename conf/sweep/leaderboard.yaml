# @package _global_
# The standard suite: every general-purpose kernel on twelve targets, at equal cost
defaults:
  - override /targets: [student_t, gamma, separated_mixture, normal, correlated_normal, ill_conditioned_normal, banana, funnel, normal_mean_variance, cars, logistic_regression, eight_schools]
  - override /proposals: [rw_normal, rw_uniform, rw_student_t, bactrian, rw_barker, componentwise, delayed_rejection, adaptive, directional, slice, mala, hmc, nuts, refractive, tempering]

question: Which sampler gives the most effective draws for the same number of density evaluations, and where can it be trusted?
targets:
  normal: {dim: 20}
  correlated_normal: {dim: 5, rho: 0.95}
  ill_conditioned_normal: {condition: 1000}
proposals:
  tempering: {kernel: adaptive}
scales: auto
budget: 400000
burn_in: 0.25
start: cold
seeds: 8
exact: false
