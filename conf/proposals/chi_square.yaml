# Chi-square with the current state as degrees of freedom
chi_square:
  _target_: mhbench.proposals.ChiSquare
