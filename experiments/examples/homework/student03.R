f <- function(x) x^2 * exp(-2 * x)

mh <- function(N, sigma, x0) {
  out <- numeric(N)
  x <- x0
  for (i in 1:N) {
    y <- x * exp(rnorm(1, 0, sigma))
    if (runif(1) < f(y) / f(x) * y / x) x <- y
    out[i] <- x
  }
  out
}
