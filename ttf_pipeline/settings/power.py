"""Settings: the hourly power forecast."""

from pydantic import Field, NonNegativeFloat

from ttf_pipeline.settings.section import Section


class Place(Section):
    name: str = Field(pattern=r"^\w([\w -]*\w)?$")
    latitude: float = Field(ge=-90, le=90)
    longitude: float = Field(ge=-180, le=180)


DK1_PLACES = (
    Place(name="Aalborg", latitude=57.05, longitude=9.92),
    Place(name="Aarhus", latitude=56.16, longitude=10.20),
    Place(name="Esbjerg", latitude=55.48, longitude=8.46),
    Place(name="Holstebro", latitude=56.36, longitude=8.62),
    Place(name="Odense", latitude=55.40, longitude=10.39),
)


class LstmSettings(Section):
    """The power study's LSTM. These defaults are a cheap variant of the paper's."""

    width: int = Field(default=64, ge=1)
    """The number of hidden units in each layer of the LSTM. The paper has 512."""
    layers: int = Field(default=1, ge=1)
    """The number of layers in the LSTM. The paper has 2."""
    batch: int = Field(default=64, ge=1)
    """The number of examples in a training batch. The paper has 256."""
    learning_rate: float = Field(default=0.005, gt=0)
    """The optimiser's learning rate. The paper has 0.001."""
    epochs: int = Field(default=25, ge=1)
    """The most epochs that the LSTM trains for. The paper has 100."""
    patience: int = Field(default=5, ge=1)
    """The epochs without improvement after which training stops early. The paper has 10."""
    training_days: int = Field(default=1456, ge=56)
    """The number of recent days that the LSTM learns from. The paper has about 2470."""
    l1: tuple[NonNegativeFloat, ...] = Field(default=(1e-5,), min_length=1)
    """The L1 penalties to try. Each is trained with each `l2`, and the best on validation days is kept."""
    l2: tuple[NonNegativeFloat, ...] = Field(default=(1e-4,), min_length=1)
    """The L2 penalties to try with each `l1`."""


class PowerSettings(Section):
    """The hourly power forecast."""

    run_at: str = Field(default="10:30", pattern=r"^(0\d|1[01]):[0-5]\d$")
    """When the schedule issues tomorrow's forecast: Amsterdam time, before the gate closes at 12:00."""
    models: tuple[str, ...] = Field(default=("ensemble", "lear", "sarimax", "naive"), min_length=1)
    """The models of `power_next_forecast`. `after_exaa` and `exaa` join them where EXAA has prices."""
    renewables_before_gate: bool = False
    """Whether wind and solar forecasts count as known at 10:00. For a grid operator's, that looks ahead."""
    chronos_in_ensemble: bool = False
    """Whether `chronos_2` joins the ensemble. It needs the `chronos` extra."""
    network_steps: int = Field(default=600, ge=1)
    """The number of training steps of the ensemble's networks."""
    lstm: LstmSettings = LstmSettings()
