"""Volatility processes, and maximum likelihood for any mean, volatility and distribution together."""

from ttf_pipeline.models.volatility.likelihood import Estimate, Likelihood, LinearMean, Mean
from ttf_pipeline.models.volatility.processes import (
    AbsoluteGarch,
    Constant,
    Garch,
    Gjr,
    ThresholdGarch,
    Volatility,
)

__all__ = [
    "AbsoluteGarch",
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
