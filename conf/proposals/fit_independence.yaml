# For a regression: independent draws around the least-squares fit
fit_independence:
  _target_: mhbench.proposals.FitIndependence
  correlated: true
  df: null
