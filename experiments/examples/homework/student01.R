mh <- function(N, sigma, x0) {
  x <- numeric(N)
  x[1] <- x0
  for (i in 2:N) {
    y <- rnorm(1, x[i - 1], sigma)
    ratio <- dgamma(y, 3, 2) / dgamma(x[i - 1], 3, 2)
    x[i] <- if (runif(1) < ratio) y else x[i - 1]
  }
  x
}
