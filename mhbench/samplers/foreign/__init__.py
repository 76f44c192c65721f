"""Samplers that another program runs: an R function, or any command."""
