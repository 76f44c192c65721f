# Independent pairs, each a thin ridge along a parabola
rosenbrock:
  _target_: mhbench.targets.rosenbrock
  dim: 36
  variance: 0.1
