"""The Metropolis-Hastings loop and what drives it."""
