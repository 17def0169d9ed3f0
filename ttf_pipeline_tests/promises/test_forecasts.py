"""The released models give the released forecasts, on the generated prices in `market`."""

import polars as pl
from polars.testing import assert_frame_equal

from ttf_pipeline_tests.promises import observing

# In EUR/MWh, where the 90 % intervals are about 0.7 wide for gas and 17 for power.
# With other processors' instructions, gas moved by up to 0.00004 and power by 0.002.
GAS, POWER = 0.002, 0.05
# ICA turns a last bit into other sources, which moved its hybrid by up to 0.044. That is as far as the
# hybrid lies from naive, so only a machine that rounds like the recording one can check it closely.
ICA_ELSEWHERE = 0.15


def assert_close(today, released, tolerance):
    key = [name for name in released.columns if name not in observing.NUMBERS]
    assert released.height
    assert_frame_equal(today.sort(key), released.sort(key), check_dtypes=False, rel_tol=0, abs_tol=tolerance)


def without_what_was_corrected(released, today):
    # A correction: the ensemble's point forecast is shrunk toward no change. Its quantiles are as released.
    kept = pl.when(pl.col("model") != "ensemble").then("mean")
    # Another: with a VWAP target the last close starts every other model, and scales these two's errors.
    unchanged = (pl.col("price") == "vwap") & pl.col("model").is_in(["naive", "last_close"])
    means = (frame.filter(unchanged).drop(observing.NUMBERS[1:]) for frame in (today, released))
    assert_close(*means, GAS)
    on_closes = (pl.col("price") == "close") & (pl.col("model") != "last_close")
    return (frame.filter(on_closes).with_columns(kept) for frame in (released, today))


def test_the_standard_gas_models(release, tmp_path):
    released = pl.read_csv(release / "gas_forecasts.csv", try_parse_dates=True)
    today = observing.gas_forecasts(tmp_path, released["model"].unique(maintain_order=True))
    if release.name == "0.1.0":
        released, today = without_what_was_corrected(released, today)
    with_ica = pl.col("model").str.contains("_ica_")
    rounds_alike = observing.rounding() == (release / "rounding.txt").read_text().strip()
    assert_close(today.filter(~with_ica), released.filter(~with_ica), GAS)
    assert_close(today.filter(with_ica), released.filter(with_ica), GAS if rounds_alike else ICA_ELSEWHERE)


def test_the_power_ensemble(release, tmp_path):
    released = pl.read_csv(release / "power_forecasts.csv", try_parse_dates=True)
    # `ensemble` has gained members. With those of 0.1.0 alone it has another name.
    today = observing.power_forecasts(
        tmp_path, "unranked_ensemble" if release.name == "0.1.0" else "ensemble"
    )
    assert_close(today.drop("model"), released.drop("model"), POWER)
