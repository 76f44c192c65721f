# One of several kernels at each step, chosen at random
mixture:
  _target_: mhbench.proposals.Mixture
  kernels: [rw_normal, componentwise]
