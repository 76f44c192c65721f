question: Whose Metropolis-Hastings sampler of the gamma distribution is right?
targets:
  gamma: {shape: 3, rate: 2}
proposals:
  class:
    _target_: mhbench.from_r
    file: student*.R
    call: mh(n_steps, scale, start)
scales: [1.5]
n_steps: 2000
chains: 2
start: 1
timeout: 20
columns: [acceptance, ess]
