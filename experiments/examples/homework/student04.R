f <- function(x) dgamma(x, shape = 3, rate = 2)

mh <- function(N, sigma, x0) {
  out <- matrix(NA, N, 1)
  x <- x0
  for (i in 1:N) {
    y <- abs(x + runif(1, -2 * sigma, 2 * sigma))
    if (runif(1) * f(x) < f(y)) x <- y
    out[i, ] <- x
  }
  out
}
