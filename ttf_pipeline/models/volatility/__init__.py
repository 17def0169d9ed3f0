"""Volatility processes, and maximum likelihood for any mean, volatility and distribution together."""
