f <- function(x) dgamma(x, 3, 2)

mh <- function(N, sigma, x0) {
  out <- numeric(N)
  x <- x0
  i <- 0
  while (i < N) {
    y <- rnorm(1, x, sigma)
    if (runif(1) < f(y) / f(x)) {
      x <- y
      i <- i + 1
      out[i] <- x
    }
  }
  out
}
