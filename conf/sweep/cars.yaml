# @package _global_
# A quadratic regression, with and without the correlations of its fit (de la Vega)
defaults:
  - override /targets: [cars]
  - override /proposals: []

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
