import numpy as np
import polars as pl
import pytest

from ttf_pipeline.evaluation.multiple_testing import compare_by_day, holm


@pytest.mark.parametrize("p_values", [[0.2], [0.04, 0.001, 0.03, 0.03, 0.6, 0.9, 0.0, 0.011]])
def test_holm_agrees_with_statsmodels_and_counts_no_missing_test(p_values):
    from statsmodels.stats.multitest import multipletests

    adjusted = holm(np.array([np.nan, *p_values]))
    assert np.isnan(adjusted[0])
    assert adjusted[1:] == pytest.approx(multipletests(p_values, method="holm")[1])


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
