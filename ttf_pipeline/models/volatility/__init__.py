"""Volatility processes, and maximum likelihood for any mean, volatility and distribution together."""

from ttf_pipeline.models.volatility.likelihood import Estimate, Likelihood, LinearMean, Mean
from ttf_pipeline.models.volatility.processes import Constant, Garch, Gjr, ThresholdGarch, Volatility

__all__ = [
    "Constant",
    "Estimate",
    "Garch",
    "Gjr",
    "Likelihood",
    "LinearMean",
    "Mean",
    "ThresholdGarch",
    "Volatility",
]
