"""Decompositions of a signal: arrays in, arrays out."""

from ttf_pipeline.decomposition.empirical import eemd, emd
from ttf_pipeline.decomposition.independent import Sources, ica
from ttf_pipeline.decomposition.variational import Modes, vmd

__all__ = ["Modes", "Sources", "eemd", "emd", "ica", "vmd"]
