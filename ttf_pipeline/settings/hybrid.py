"""Settings: the decomposition models."""

from typing import Literal

from pydantic import Field

from ttf_pipeline.settings.section import Section


class HybridSettings(Section):
    """The decomposition models. Each regime sets its own number of components and GRU window."""

    vmd_backend: Literal["compiled", "vmdpy"] = "compiled"
    """The implementation of VMD. vmdpy gives the same modes, a few hundred times more slowly."""
    alpha: float = Field(default=2000.0, gt=0, allow_inf_nan=False)
    """VMD's penalty on the bandwidth of a mode."""
    tau: float = Field(default=0.0, ge=0, lt=4)
    """The step size of VMD's dual ascent. At 0 the modes may leave noise out."""
    tolerance: float = Field(default=1e-7, ge=0)
    """VMD stops once its modes change by less than this."""
    max_iterations: int = Field(default=500, ge=1)
    """The most iterations of VMD. The vmdpy backend has a fixed limit of its own."""
    eemd_trials: int = Field(default=100, ge=1)
    """The number of noisy copies of the signal that ensemble EMD averages over."""
    eemd_noise: float = Field(default=0.2, gt=0, allow_inf_nan=False)
    """The standard deviation of the noise that ensemble EMD adds, relative to the signal's."""
    decomposed_days: int = Field(default=128, ge=64, le=2048)
    """Walking forward, each day's decomposition covers this many days up to it."""
    training_days: int = Field(default=750, ge=50)
    """Walking forward, a fit learns from at most this many recent days."""
    horizons: int | None = Field(default=None, ge=1, le=10)
    """The days ahead that the decomposition models forecast: by default 1, or 10 if they learn quantiles."""
    cells: int = Field(default=32, ge=1, le=1024)
    """The number of hidden units in each layer of the GRU."""
    layers: int = Field(default=1, ge=1, le=8)
    """The number of layers in the GRU."""
    gru_backend: Literal["compiled", "torch"] = "compiled"
    """The implementation of the GRU. torch trains the same networks, on a CPU about 100 times more slowly."""
    device: str = Field(default="cpu", pattern=r"^(cpu|mps|cuda(:\d+)?)$")
    """The device that trains the networks. Any other than "cpu" uses torch."""
    epochs: int = Field(default=50, ge=1)
    """The most epochs that a network trains for."""
    networks: int = Field(default=3, ge=1, le=64)
    """A forecast is the mean of this many networks, each from its own seed."""
    seed: int = Field(default=0, ge=0, lt=2**32)
    """The seed of the decomposition models' random numbers."""
    svr_c: float = Field(default=2000.0, gt=0, allow_inf_nan=False)
    """The SVR's penalty on errors, in models without `_grid`."""
    svr_epsilon: float = Field(default=0.01, ge=0, allow_inf_nan=False)
    """The error that the SVR ignores, in models without `_grid`."""
