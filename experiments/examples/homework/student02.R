rm(list = ls())
set.seed(2)

log_f <- function(x) if (x > 0) 2 * log(x) - 2 * x else -Inf

mh <- function(N, sigma, x0) {
  chain <- c(x0, numeric(N))
  steps <- rnorm(N, 0, sigma)
  log_u <- log(runif(N))
  for (i in seq_len(N)) {
    y <- chain[i] + steps[i]
    chain[i + 1] <- if (log_u[i] < log_f(y) - log_f(chain[i])) y else chain[i]
  }
  chain
}

draws <- mh(1000, 1, 1)
print(summary(draws))
hist(draws)
