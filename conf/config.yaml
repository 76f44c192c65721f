# The defaults. A sweep (+sweep=NAME) and then the command line override them.
# The comment above each key is what help(mhbench.run) and the manual say of it.
defaults:
  - _self_
  - targets: [student_t]
  - proposals: [rw_normal]

# The step sizes, as a list or `auto`, or a dict with one for each proposal or target. For a normal
# random walk, a scale is the standard deviation of a step, and not its variance. `null` is [0.5, 1, 2, 4, 8].
scales: null
# Whether to divide each scale by the square root of the target's dimension.
scale_by_dimension: false
# The number of independent runs of each configuration, or a list of their numbers.
seeds: 8
# The root seed, from which every run's random numbers come.
seed: 0
# The number of chains in a run.
chains: 4
# The steps of each chain, burn-in included.
n_steps: 5000
# The evaluations of the density in a run, over all its chains, in place of `n_steps`. A dict gives one for
# each target, and `default` for the others.
budget: null
# The steps that are dropped, as a count or a share of `n_steps`.
burn_in: 0.2
# Every so many steps are kept. `auto` thins random walks in many dimensions.
thin: 1
# A point, a list with one point for each chain, `dispersed`, `cold`, `stationary`, `nominal` or a
# distribution; or a dict with one of those for each target.
start: dispersed
# Whether proposals move on the unconstrained scale, on which a positive parameter is its logarithm. With `null`,
# only our gradient kernels do. A dict gives a value for each proposal or target, and a list is an axis.
unconstrained: null
# A warm-up in burn-in that learns the target's centre and shape for any proposal: `none`, `diagonal` or `dense`, or
# what `results.tuned` returned. Dicts and lists are as above; a dict's `default` is for all others that can take it.
precondition: none
# Further axes of the grid, as a dict from a key or a parameter to a list of values.
axes: {}
# Your own measures of a run, as a dict from a name to a function of the draws or to a `Metric`.
metrics: {}
# Further levels of quantiles to estimate, such as `[0.025, 0.975]`.
quantiles: []

# A formula in x as the target, such as `x^3*exp(-2*x)`.
density: null
# The same, but the formula is the logarithm of the density.
log_density: null
# The `[lower, upper]` bounds of that formula.
support: null
# Observations for that formula, in which `sum()` and `prod()` run over them as `y`.
data: null
# The folder of a clone of posteriordb, whose posteriors may then be named as targets.
posteriordb: null

# The sweep's name; `null` is that of its file.
name: null
# What the sweep asks, which opens its report.
question: null
# Where the experiment comes from, for the report.
source: null
# The columns of the main table, such as `[rejection, rhat, mean]`. `null` gives the acceptance rate, the ESS,
# the quantile error and the time.
columns: null
# Published figures to check against the runs, as a list; see `reproduce`.
claims: null
# The folder for the results. On the command line, `null` is `results/NAME`.
out: null
# Whether to write `report.html` there.
report: true
# Whether to keep every run's draws.
save_draws: false
# Whether to compute stored runs again.
fresh: false
# Whether to compute exact acceptance rates and autocorrelation times.
exact: true
# Whether to test each of your own kernels with `verify`, at each of its scales.
verify: true
# The evaluations of your own density that the truth, tuning and checks of each configuration may take: a
# number or `all`, or a dict of those as for `budget`. `auto` limits only a slow density. `all` also lifts the limit on the
# time of checks.
extra_evaluations: auto
# The number of worker processes; -1 for all cores. `auto` uses them when the sweep is long enough to gain.
n_jobs: auto
# The seconds after which a run is stopped and fails; `null` sets no limit. Runs are then made in workers.
timeout: null
# `loky` for the cores of this machine, or `dask` for a cluster.
backend: loky
# The address of a Dask scheduler; `null` starts a local cluster.
scheduler: null
