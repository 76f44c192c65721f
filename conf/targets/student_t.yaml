# Student t with df degrees of freedom
student_t:
  _target_: mhbench.targets.student_t
  df: 4
