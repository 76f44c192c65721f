f <- function(x) dgamma(x, 3, 2)

mh <- function(N, sigma, x0) {
  set.seed(123)
  out <- numeric(N)
  x <- x0
  for (i in 1:N) {
    y <- rnorm(1, x, sigma)
    if (runif(1) < f(y) / f(x)) x <- y
    out[i] <- x
  }
  out
}
