# No chain: the quantile function at uniform draws
inverse_transform:
  _target_: mhbench.samplers.InverseTransform
