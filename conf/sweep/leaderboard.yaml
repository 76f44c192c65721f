# @package _global_
# The standard suite: every general-purpose kernel on four classes of target, at equal cost
defaults:
  - override /targets: [student_t, gamma, laplace, correlated_normal, normal, ill_conditioned_normal, rosenbrock, banana, funnel, separated_mixture, normal_mean_variance, cars, logistic_regression, eight_schools]
  - override /proposals: [rw_normal, rw_uniform, rw_student_t, bactrian, rw_barker, componentwise, delayed_rejection, adaptive, directional, slice, mala, hmc, nuts, mams, refractive, tempering]

question: Which sampler becomes accurate with the fewest density evaluations, and on which kind of problem?
targets:
  correlated_normal: {dim: 5, rho: 0.95}
  normal: {dim: 50}
  ill_conditioned_normal: {dim: 100, condition: 100}
  wide_funnel: {_target_: mhbench.targets.funnel, dim: 50, sd: 1}
  logistic_regression: {n: 50}
  centered_schools: {_target_: mhbench.targets.eight_schools, centered: true}
proposals:
  tempering: {kernel: adaptive}
precondition: {default: dense}
scales: auto
chains: 2
budget: 300000
burn_in: 0.25
thin: auto
start: cold
seeds: 6
exact: false
