# @package _global_
# Two independence proposals for a mixture weight (Zhang)
defaults:
  - override /targets: [mixture_weight]
  - override /proposals: []

question: How much does a badly placed independence proposal cost?
source: Zhang Nan, Statistical Computing (2019)
proposals:
  beta_1_1:
    _target_: mhbench.proposals.Independence
    distribution: beta
    parameters: {a: 1, b: 1}
  beta_5_2:
    _target_: mhbench.proposals.Independence
    distribution: beta
    parameters: {a: 5, b: 2}
chains: 1
n_steps: 5000
burn_in: 100
start: 0.5
seeds: 100
