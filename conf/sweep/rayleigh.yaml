# @package _global_
# Asymmetric chi-square and gamma proposals on a Rayleigh (Zhang)
defaults:
  - override /targets: [rayleigh]
  - override /proposals: [chi_square, gamma_step]

question: How do two asymmetric proposals compare on a positive target?
source: Zhang Nan, Statistical Computing (2019)
chains: 1
n_steps: 10000
burn_in: 2000
start: {distribution: chi2, parameters: {df: 1}}
seeds: 100
