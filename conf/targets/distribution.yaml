# Any one-dimensional scipy.stats distribution, by name
distribution:
  _target_: mhbench.targets.distribution
  name: logistic
  parameters: {}
