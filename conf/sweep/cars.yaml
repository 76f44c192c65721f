# @package _global_
# A quadratic regression, with and without the correlations of its fit (de la Vega)
defaults:
  - override /targets: [cars]
  - override /proposals: []

question: Does an independence proposal for a regression need the correlations of the fit?
source: J. de la Vega Góngora, Simulación (ITAM, 2018)
proposals:
  separate_normals:
    _target_: mhbench.proposals.FitIndependence
    correlated: false
  joint_normal:
    _target_: mhbench.proposals.FitIndependence
  joint_t:
    _target_: mhbench.proposals.FitIndependence
    df: 5
chains: 1
n_steps: 50000
burn_in: 0
start: nominal
seeds: 30
