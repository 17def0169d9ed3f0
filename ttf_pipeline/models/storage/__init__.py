"""The fill level of gas storage: the outlook, and the two rules of thumb that it is scored beside."""

from ttf_pipeline.models.registry import constant_makers
from ttf_pipeline.models.storage.outlook import Outlook
from ttf_pipeline.models.storage.peers import FiveYearPace, StraightLine

MODELS = constant_makers(
    {"storage_outlook": Outlook(), "five_year_pace": FiveYearPace(), "straight_line": StraightLine()}
)
