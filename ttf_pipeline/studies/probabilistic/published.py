"""The figures of Berrisch and Ziel (2022), on TTF prices of 2011 to 2020, by series."""

# For ARIMA and the VAR it is the better of the two error distributions.
CRPS = {
    "ttf_month_ahead": {"tgarch_sst": 0.2126, "var": 0.2336, "arima": 0.2349, "forest": 0.3502},
    "ttf_day_ahead": {"tgarch_sst": 0.2834, "var": 0.3252, "arima": 0.3324, "forest": 0.4361},
}
MEDIAN_MAE = {"ttf_month_ahead": 0.3010, "ttf_day_ahead": 0.3863}
RMSE = {"ttf_month_ahead": 0.3995, "ttf_day_ahead": 1.0843}
ESTIMATES = {
    "ttf_month_ahead": {
        "phi1": 0.997, "phi0": 0.112, "eta": -0.353, "psi": -0.005,
        "eua": -0.005, "brent": 0.001, "temperature": 0.001,
        "omega": 0.012, "alpha": 0.208, "beta": 0.834, "gamma": -0.085,
        "delta": 1.403, "nu": 1.132, "tau": 6.858,
    },
    "ttf_day_ahead": {
        "lambda": 1.152, "phi": -0.685, "theta": 0.413, "psi": -0.015,
        "coal": 0.019, "eua": 0.078, "power": 0.001,
        "omega": 0.025, "alpha": 0.291, "beta": 0.726, "gamma": -0.101,
        "delta": 1.342, "nu": 1.039, "tau": 6.425,
    },
}  # fmt: skip
