# @package _global_
# Our adaptive and gradient kernels beside Stan's own NUTS, on 18 posteriors; give posteriordb=FOLDER
defaults:
  - override /targets: []
  - override /proposals: [adaptive, mala, hmc, nuts, mams, stan]

question: Which sampler becomes accurate with the fewest evaluations on real posteriors?
source: The programs, data and reference draws are those of posteriordb (Magnusson et al. 2025, arXiv:2407.04967)
targets:
  arK-arK: {}
  arma-arma11: {}
  bball_drive_event_0-hmm_drive_0: {}
  diamonds-diamonds: {}
  earnings-earn_height: {}
  eight_schools-eight_schools_noncentered: {}
  garch-garch11: {}
  gp_pois_regr-gp_pois_regr: {}
  gp_pois_regr-gp_regr: {}
  hmm_example-hmm_example: {}
  hudson_lynx_hare-lotka_volterra: {}
  kidiq-kidscore_momhs: {}
  kilpisjarvi_mod-kilpisjarvi: {}
  low_dim_gauss_mix-low_dim_gauss_mix: {}
  mesquite-logmesquite: {}
  nes2000-nes: {}
  one_comp_mm_elim_abs-one_comp_mm_elim_abs: {}
  sblrc-blr: {}
proposals:
  stan_dense: {_target_: mhbench.samplers.Stan, metric: dense}
# Stan has a warm-up of its own. Every other proposal gets the same one, and so does any that you add.
precondition: {default: dense}
# All samplers have the same budget on a posterior. It is small where a gradient is slow, and large where
# Stan's first trajectories are long, so that its warm-up always has the 150 steps that it needs.
budget:
  default: 100000
  arma-arma11: 40000
  bball_drive_event_0-hmm_drive_0: 24000
  diamonds-diamonds: 340000
  earnings-earn_height: 300000
  garch-garch11: 40000
  gp_pois_regr-gp_pois_regr: 600000
  gp_pois_regr-gp_regr: 24000
  hmm_example-hmm_example: 48000
  hudson_lynx_hare-lotka_volterra: 360000
  kilpisjarvi_mod-kilpisjarvi: 1800000
  low_dim_gauss_mix-low_dim_gauss_mix: 24000
  one_comp_mm_elim_abs-one_comp_mm_elim_abs: 12000
scales: auto
chains: 2
burn_in: 0.5
thin: auto
start: cold
seeds: 8
exact: false
# The default is enough to tune a scale. Two quick posteriors get enough to verify a proposal of yours too.
# Searching for the cause of each miss would take many times as long as the runs.
extra_evaluations:
  default: 25000
  kidiq-kidscore_momhs: 700000
  mesquite-logmesquite: 700000
