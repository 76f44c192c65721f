# A ray that is bent by the gradient's direction
refractive:
  _target_: mhbench.proposals.Refractive
  steps: 4
  ratio: 1.3
