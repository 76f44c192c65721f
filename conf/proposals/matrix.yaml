# Any proposal matrix q on a finite target; uniform by default
matrix:
  _target_: mhbench.proposals.Matrix
  q: null
