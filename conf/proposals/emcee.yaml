# emcee's random walk or ensemble moves (needs the emcee extra)
emcee:
  _target_: mhbench.samplers.Emcee
  move: gaussian
