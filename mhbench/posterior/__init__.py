"""Tests a sampler of a model whose posterior is unknown, by simulating from the model.

The parameters that made a data set are an exact draw from its posterior (Geweke 2004,
doi:10.1198/016214504000001132). Such a pair of parameters and data is called a *replicate*.
"""
