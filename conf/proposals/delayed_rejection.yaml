# A second, shorter try after a rejection
delayed_rejection:
  _target_: mhbench.proposals.DelayedRejection
  shrink: 0.3
