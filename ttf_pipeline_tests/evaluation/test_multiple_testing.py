import numpy as np
import polars as pl
import pytest

from ttf_pipeline.evaluation.multiple_testing import compare_by_day, holm


def test_holm_multiplies_by_the_tests_that_remain_and_counts_no_missing_one():
    # In order they are 4 x 0.01, 3 x 0.03, 2 x 0.04 raised to the one before, and 1 x 0.6.
    adjusted = holm(np.array([np.nan, 0.04, 0.01, 0.6, 0.03]))
    np.testing.assert_allclose(adjusted, [np.nan, 0.09, 0.04, 0.6, 0.09])


def losses(series, gains):
    random = np.random.default_rng(0)
    frames = (
        pl.DataFrame({"target_date": range(200), "loss": random.standard_normal(200) - gain}).with_columns(
            model=pl.lit(model), series=pl.lit(series)
        )
        for model, gain in gains.items()
    )
    return pl.concat(frames)


def test_a_real_gain_survives_the_correction_and_luck_does_not():
    gains = {"rival": 0.0, "real": 0.6} | {f"lucky {number}": 0.0 for number in range(80)}
    tests = compare_by_day(losses("a", gains), pl.col("loss"), "rival")
    assert tests.filter(pl.col("p_value") < 0.05).height > 1
    assert tests.filter(pl.col("holm_p_value") < 0.05)["model"].to_list() == ["real"]


def test_a_day_that_several_series_share_counts_once():
    gains = {"rival": 0.0, "model": 0.1}
    once = compare_by_day(losses("a", gains), pl.col("loss"), "rival")
    copies = compare_by_day(pl.concat(losses(name, gains) for name in "abcdef"), pl.col("loss"), "rival")
    assert copies["p_value"][0] == pytest.approx(once["p_value"][0])
