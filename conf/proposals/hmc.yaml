# Hamiltonian Monte Carlo; tunes its step size and mass in burn-in
hmc:
  _target_: mhbench.proposals.Hmc
  steps: 5
