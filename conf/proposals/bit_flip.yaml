# Flip one random bit
bit_flip:
  _target_: mhbench.proposals.BitFlip
