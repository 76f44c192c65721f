# A normal bent along a parabola
banana:
  _target_: mhbench.targets.banana
  sd: 2
  curvature: 0.5
