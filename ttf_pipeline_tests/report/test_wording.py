import polars as pl
import pytest

from ttf_pipeline.report.wording import verdict_sentence

NAIVE = ("naive", 1.0, None, 1.0, None)


@pytest.mark.parametrize(
    ("models", "expected"),
    [
        ([], "nothing to compare"),
        ([("a", 0.99, 0.4, 1.0, 0.9)], "none gives a clearly better distribution"),
        ([("a", 1.2, 0.001, 1.2, 0.001)], "no model beats"),
        ([("a", 0.99, 0.4, 0.97, 0.001)], "but a gives a better distribution, with 3.0 % less CRPS"),
        ([("a", 0.95, 0.03, 1.0, 0.9)], "a beats 'no change' on the price, with 5.0 % less error"),
        ([("a", 0.95, 0.03, 1.0, 0.9), ("b", 1.0, 0.9, 1.0, 0.9)], "no model beats"),
        ([("last_close", 0.85, 0.001, 0.9, 0.001)], "takes no skill"),
        (
            [("last_close", 0.85, 0.001, 0.9, 0.001), ("a", 0.84, 0.001, 0.9, 0.001)],
            "the last close alone has 15.0 % less",
        ),
    ],
)
def test_the_verdict_follows_the_scores(models, expected):
    columns = {
        "model": pl.String,
        **dict.fromkeys(["mae_ratio", "dm_p_value", "crps_ratio", "dm_crps_p_value"], pl.Float64),
    }
    scores = pl.DataFrame([NAIVE, *models], columns, orient="row").with_columns(n=500)
    assert expected in verdict_sentence(scores)
