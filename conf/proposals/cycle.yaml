# Several kernels in turn
cycle:
  _target_: mhbench.proposals.Cycle
  kernels: [rw_normal, componentwise]
