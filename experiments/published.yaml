# What the sources print or claim, for `mhbench reproduce`. docs/experiments.md lists the sources.
#
# docs/claims.md describes the format. Two more kinds of claim occur here, each with `published`:
#   computed: function    a figure that needs no sampling (mhbench/checks/computed.py), `with` its arguments
#   cost: measure         the gradients needed for accuracy (mhbench/checks/paper_costs.py)
# Beside `exceeds`, `exact` names such a function that gives the exact ratio.

rw_t_scales:
  source: Zhang
  claims:
    - {what: "sd 2 rejects within the band", where: {scale: 2}, metric: rejection, between: [0.15, 0.5]}
    - {what: "sd 0.05 rejects less", where: {scale: 0.05}, metric: rejection, between: [-.inf, 0.15]}
    - {what: "sd 0.5 rejects less", where: {scale: 0.5}, metric: rejection, between: [-.inf, 0.15]}
    - {what: "sd 16 rejects more, wasting proposals", where: {scale: 16}, metric: rejection, between: [0.5, .inf]}
    - {what: "sd 0.05 has not converged (share of runs)", where: {scale: 0.05}, flag: not converged, between: [0.5, .inf]}
    - {what: "sd 0.5 converges slowly (ESS, sd 2 over sd 0.5)", where: {scale: 2}, metric: ess_bulk, exceeds: {scale: 0.5}, by: 2}
    - {what: "sd 16 converges (share of runs that do not)", where: {scale: 16}, flag: not converged, between: [-.inf, 0.5]}
    - {what: "acceptance, sd 0.05", where: {scale: 0.05}, metric: acceptance}
    - {what: "acceptance, sd 0.5", where: {scale: 0.5}, metric: acceptance}
    - {what: "mean of the kept draws, sd 0.5", where: {scale: 0.5}, statistic: mean}
    - {what: "acceptance after burn-in, sd 2", where: {scale: 2}, metric: acceptance_kept}
    - {what: "acceptance after burn-in, sd 16", where: {scale: 16}, metric: acceptance_kept}
    - {what: "90% quantile, sd 2", where: {scale: 2}, statistic: q0.9}

normal_steps:
  source: de la Vega
  claims:
    - {what: "acceptance, normal steps of sd 10", where: {proposal: rw_normal, scale: 10}, metric: acceptance}
    - {what: "acceptance, half-width 10", where: {proposal: rw_uniform, scale: 10}, metric: acceptance}

optimal_scaling:
  source: Zhang
  claims:
    - {what: "best acceptance in many dimensions", computed: best_limiting_acceptance, published: "0.234"}
    - {what: "acceptance at 2.38, dim 1", where: {dim: 1, scale: 2.38}, metric: acceptance}
    - {what: "acceptance at 2.38/√d, dim 50", where: {dim: 50, scale: 0.33658}, metric: acceptance}
    - {what: "2.38/√d jumps farther than 1.2/√d, dim 50", where: {dim: 50, scale: 0.33658}, metric: esjd, exceeds: {scale: 0.16971}}
    - {what: "2.38/√d jumps farther than 4/√d, dim 50", where: {dim: 50, scale: 0.33658}, metric: esjd, exceeds: {scale: 0.56569}}

truncated_normal:
  source: de la Vega
  claims:
    - {what: "mean, 10,000 steps", where: {n_steps: 10000}, statistic: mean}
    - {what: "acceptance, 10,000 steps", where: {n_steps: 10000}, metric: acceptance}

investment:
  source: Zhang
  claims:
    - {what: posterior mean, statistic: mean}
    - {what: posterior sd, statistic: sd}
    - {what: acceptance, metric: acceptance_kept}

conjugate_normal:
  source: Introducción
  claims:
    - {what: posterior mean, statistic: mean}
    - {what: posterior variance, statistic: sd, transform: square}
    - {what: acceptance, metric: acceptance_kept}

rayleigh:
  source: Zhang
  claims:
    - {what: "about 40% rejected", where: {proposal: chi_square}, metric: rejection, published: "0.40"}
    - {what: "mean, chi-square proposal", where: {proposal: chi_square}, statistic: mean}
    - {what: "mean, gamma proposal", where: {proposal: gamma_step}, statistic: mean}
    - {what: "acceptance, gamma proposal", where: {proposal: gamma_step}, metric: acceptance_kept}

beta_independence:
  source: de la Vega
  claims:
    - {what: "thinning by 10 lowers autocorrelation (squared jump)", where: {thin: 10}, metric: esjd, exceeds: {thin: 1}}
    - {what: "thinning by 10 raises the mean's variance", where: {thin: 10}, statistic: mean, transform: squared_error, exceeds: {thin: 1}}
    - {what: acceptance, where: {thin: 1}, metric: acceptance}
    - {what: mean, where: {thin: 1}, statistic: mean}

cauchy_independence:
  source: de la Vega
  claims:
    - what: the normal proposal sticks at 10 (share of runs)
      where: {proposal: normal, start: 10, n_steps: 5000}
      flag: stuck
      between: [0.5, .inf]
    - what: from 5 it estimates P(X<3) worse than t(0.5) does
      where: {proposal: normal, start: 5, n_steps: 5000}
      statistic: P(X<3)
      transform: squared_error
      exceeds: {proposal: t_half}
    - what: from 0 it misses the tails (95% quantile)
      where: {proposal: normal, start: 0, n_steps: 5000}
      statistic: q0.95
      between: [-.inf, 5]
    - {what: "P(X<3), t(0.5) proposal", where: {proposal: t_half, start: 10, n_steps: 5000}, statistic: P(X<3)}
    - {what: "acceptance, t(0.5) proposal", where: {proposal: t_half, start: 10, n_steps: 5000}, metric: acceptance}

mixture_weight:
  source: Zhang
  claims:
    - {what: "Beta(1,1) is much more efficient than Beta(5,2)", where: {proposal: beta_1_1}, metric: ess_bulk, exceeds: {proposal: beta_5_2}, by: 3}
    - {what: "posterior mean, Beta(1,1) proposal", where: {proposal: beta_1_1}, statistic: mean}

cars:
  source: de la Vega
  claims:
    - {what: least-squares fit, computed: least_squares, with: {part: coefficients}, published: 2.47014 0.91329 0.09996}
    - {what: standard errors, computed: least_squares, with: {part: standard_errors}, published: 14.81716 2.03422 0.06597}
    - {what: residual sd, computed: least_squares, with: {part: residual_sd}, published: "15.18"}
    - {what: "the full covariance helps (ESS)", where: {proposal: joint_t}, metric: ess_bulk, exceeds: {proposal: separate_normals}, by: 3}
    - {what: "mean of b, t proposal", where: {proposal: joint_t}, parameter: b, statistic: mean}
    - {what: "mean of σ², t proposal", where: {proposal: joint_t}, parameter: sigma2, statistic: mean}

poisson_walk:
  source: Ehlers
  claims:
    - what: "rate 5,"
      where: {rate: 5}
      each: {
        P(X=0): ".0062", P(X=1): ".0323", P(X=2): ".0748", P(X=3): ".1366", P(X=4): ".1797", P(X=5): ".1837",
        P(X=6): ".1451", P(X=7): ".1028", P(X=8): ".0644", P(X=9): ".0393", P(X=10): ".0214", P(X=11): ".0097",
        P(X=12): ".0027", P(X=13): ".0012", P(X=14): ".0001", P(X=15): ".0000"}
    - {what: "rate 5 mixes far better than rate 50 (ESS)", where: {rate: 5}, metric: ess_bulk, exceeds: {rate: 50}, by: 3}
    - {what: "acceptance, rate 5", where: {rate: 5}, metric: acceptance}
    - {what: "mean, rate 5", where: {rate: 5}, statistic: mean}

finite_chain:
  source: Ehlers, de la Vega
  claims:
    - what: return to 0 in 1 to 8 steps
      computed: return_probabilities
      with: {matrix: &cycle [[0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1], [0.5, 0, 0.5, 0]], steps: 8}
      published: 0 0 0 .5 0 .25 0 .375
      rounding: 0
    - {what: period, computed: period, with: {matrix: *cycle}, published: "2"}
    - {what: "P(X=0), asymmetric Q", where: {proposal: asymmetric}, statistic: P(X=0)}
    - {what: "acceptance, asymmetric Q", where: {proposal: asymmetric}, metric: acceptance}
    - {what: "P(X=0), symmetric Q", where: {proposal: symmetric}, statistic: P(X=0)}

good_sequences:
  source: de la Vega
  claims:
    - {what: "exact mean, m = 4", where: {m: 4}, computed: target_mean, published: "1.25"}
    - {what: "exact mean, m = 100", where: {m: 100}, computed: target_mean, published: "27.7921"}
    - {what: "simulated mean, m = 100", where: {m: 100}, statistic: mean, published: "27.80658"}
    - {what: "rejection accepts about 1 in 10^9", where: {m: 100}, computed: share_of_good_sequences, published: "1e-9"}
    - {what: "mean, m = 4", where: {m: 4}, statistic: mean}
    - {what: "acceptance, m = 100", where: {m: 100}, metric: acceptance}

unknown_normaliser:
  source: Ehlers
  claims:
    - {what: "mean, exchange algorithm", where: {proposal: exchange}, statistic: mean}
    - {what: "P(x = 0.25)", where: {proposal: exchange}, statistic: P(X=0.25)}
    - {what: acceptance, where: {proposal: exchange}, metric: acceptance_kept}

gibbs_bivariate:
  source: Elementos
  claims:
    - {what: correlation, where: {proposal: gibbs, rho: 0.5}, statistic: correlation, published: "0.5187"}
    - {what: "correlation, over all runs", where: {proposal: gibbs, rho: 0.5}, statistic: correlation}
    - {what: acceptance through the MH ratio, where: {proposal: gibbs, rho: 0.5}, metric: acceptance}

normal_mean_variance:
  source: Elementos
  claims:
    - {what: "mean of σ², Gibbs", where: {proposal: gibbs}, parameter: sigma2, statistic: mean}
    - {what: "sd of μ, Gibbs", where: {proposal: gibbs}, parameter: mu, statistic: sd}
    - {what: "mean of μ, random walk", where: {proposal: rw_normal}, parameter: mu, statistic: mean}

direct_methods:
  source: Elementos
  claims:
    - {what: "rate, inverse transform", where: {proposal: inverse_transform}, statistic: mean, transform: reciprocal, published: "4.843"}
    - {what: "rate, grid", where: {proposal: grid_exponential}, statistic: mean, transform: reciprocal, published: "5.240"}
    - {what: "the grid's rate, over all runs", where: {proposal: grid_exponential}, statistic: mean, transform: reciprocal}
    - {what: Poisson mean, where: {proposal: grid_poisson}, statistic: mean, published: "1.981"}
    - {what: Poisson variance, where: {proposal: grid_poisson}, statistic: sd, transform: square, published: "2.221"}
    - {what: gamma mean, where: {proposal: grid_gamma}, statistic: mean, published: "1.9917"}
    - {what: gamma variance, where: {proposal: grid_gamma}, statistic: sd, transform: square, published: "0.9998"}
    - {what: "bivariate normal, first mean", where: {proposal: grid_normal}, statistic: mean}

importance_tail:
  source: Introducción
  claims:
    - what: importance sampling converges faster (squared error, plain over weighted)
      where: {proposal: exact, n_steps: 10000}
      statistic: P(X>10)
      transform: squared_error
      exceeds: {proposal: importance}
      exact: importance_variance_ratio
      with: {above: 10}
    - {what: "P(X>10), importance sampling", where: {proposal: importance, n_steps: 10000}, statistic: P(X>10)}

gradients_normal:
  source: Robnik et al.
  claims:
    - {what: "NUTS, worst x²", where: {proposal: nuts}, cost: worst x², published: "19653"}
    - {what: "NUTS, mean over x²", where: {proposal: nuts}, cost: mean x², published: "2567"}
    - {what: "NUTS, worst x", where: {proposal: nuts}, cost: worst x, published: "6291"}

gradients_rosenbrock:
  source: Robnik et al.
  claims:
    - {what: "NUTS, worst x²", where: {proposal: nuts}, cost: worst x², published: "162223"}
    - {what: "NUTS, mean over x²", where: {proposal: nuts}, cost: mean x², published: "29398"}
    - {what: "NUTS, worst x", where: {proposal: nuts}, cost: worst x, published: "130802"}
    - {what: "MAMS, worst x²", where: {proposal: mams}, cost: worst x², published: "91341"}
    - {what: "MAMS, mean over x²", where: {proposal: mams}, cost: mean x², published: "16137"}
    - {what: "MAMS, worst x", where: {proposal: mams}, cost: worst x, published: "73644"}
