# Uniform over binary strings of length m with no two adjacent ones
good_sequences:
  _target_: mhbench.targets.good_sequences
  m: 100
