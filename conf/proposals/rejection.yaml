# Rejection sampling from an envelope, in one dimension
rejection:
  _target_: mhbench.samplers.Rejection
