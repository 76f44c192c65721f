# @package _global_
# mhbench's random walk against emcee's and BlackJAX's (needs both extras)
defaults:
  - override /targets: [student_t, correlated_normal]
  - override /proposals: [rw_normal, emcee, blackjax]

question: How fast is mhbench's random walk beside those of emcee and BlackJAX?
proposals:
  emcee_stretch:
    _target_: mhbench.samplers.Emcee
    move: stretch
scales: [2]
chains: 2
n_steps: 3000
burn_in: 500
seeds: 12
