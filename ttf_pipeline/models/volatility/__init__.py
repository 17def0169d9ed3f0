"""Volatility processes, and maximum likelihood for any mean, volatility and distribution together."""

from ttf_pipeline.models.volatility.likelihood import Likelihood as Likelihood
from ttf_pipeline.models.volatility.likelihood import LinearMean as LinearMean
from ttf_pipeline.models.volatility.processes import Gjr as Gjr
