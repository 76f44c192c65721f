# @package _global_
# The stronger proposals on the hard targets
defaults:
  - override /targets: [normal, correlated_normal, ill_conditioned_normal, banana, funnel, separated_mixture]
  - override /proposals: [rw_normal, rw_student_t, bactrian, rw_barker, rw_covariance, componentwise, delayed_rejection, pcn, adaptive]

question: Which random-walk proposal copes best with the hard targets?
targets:
  correlated_normal: {dim: 5, rho: 0.95}
proposals:
  # A reference narrower than the target would have tails too light for it.
  pcn: {sd: 10}
scales: [0.25, 0.5, 1, 1.6, 2.4, 4, 8]
n_steps: 25000
burn_in: 5000
seeds: 6
