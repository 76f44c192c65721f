# The defaults. A sweep (+sweep=NAME) and then the command line override them.
defaults:
  - _self_
  - targets: [student_t]
  - proposals: [rw_normal]

name: null                  # the sweep's file name, unless set
question: null              # what the sweep asks, and where it comes from: both open its report
source: null
density: null               # a formula in x as the target, such as x^3*exp(-2*x)
log_density: null           # or its logarithm
support: null               # [lower, upper] of that formula
data: null                  # observations y for that formula, which sum() and prod() run over
posteriordb: null           # the folder of a clone of posteriordb, whose posteriors may then be named as targets
scales: null                # a list or auto, or one for each proposal or target; null is [0.5, 1, 2, 4, 8]
scale_by_dimension: false   # divide each scale by the square root of the target's dimension
seeds: 8                    # a count, or a list
seed: 0                     # the root seed
chains: 4
n_steps: 5000               # steps per chain, burn-in included
budget: null                # evaluations per run, over all its chains; replaces n_steps
burn_in: 0.2                # a count, or a share of n_steps
thin: 1                     # keep every k-th draw; auto thins random walks in many dimensions
start: dispersed            # a point, dispersed, cold, stationary, nominal, or a distribution; or one for each target
axes: {}                    # further axes of the grid: key -> list of values

n_jobs: auto                # workers; -1 for all cores; auto uses them when the sweep is long enough to gain
backend: loky               # or dask
scheduler: null             # a Dask scheduler's address; null starts a local cluster
out: null                   # results/<name> on the command line
exact: true
verify: true                # test each of your own kernels with verify, at each of its scales
extra_evaluations: auto     # of your own density, for truths, tuning and checks; a number or all, where auto limits a slow one
report: true
save_draws: false
fresh: false
