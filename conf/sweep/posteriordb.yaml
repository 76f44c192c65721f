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
# All samplers have the same budget on a posterior. It is small where a gradient is slow, and large where
# trajectories are long.
budget:
  default: 100000
  arma-arma11: 40000
  bball_drive_event_0-hmm_drive_0: 20000
  diamonds-diamonds: 200000
  earnings-earn_height: 500000
  garch-garch11: 50000
  gp_pois_regr-gp_pois_regr: 400000
  gp_pois_regr-gp_regr: 40000
  hmm_example-hmm_example: 30000
  hudson_lynx_hare-lotka_volterra: 80000
  kilpisjarvi_mod-kilpisjarvi: 1500000
  low_dim_gauss_mix-low_dim_gauss_mix: 20000
  one_comp_mm_elim_abs-one_comp_mm_elim_abs: 12000
scales: auto
chains: 2
burn_in: 0.4
thin: auto
start: cold
seeds: 3
exact: false
# This is enough to tune mala. Searching for the cause of each miss would take many times as long as the runs.
extra_evaluations: 30000
