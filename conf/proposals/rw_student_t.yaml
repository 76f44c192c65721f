# Random walk with Student-t steps of sd scale
rw_student_t:
  _target_: mhbench.proposals.StudentWalk
  df: 4
