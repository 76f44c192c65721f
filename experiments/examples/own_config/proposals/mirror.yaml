# A normal step, half the time from the mirror image
mirror:
  _target_: mhbench.Proposal
  propose: wells.mirror_step
