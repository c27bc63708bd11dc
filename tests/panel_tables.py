"""A made-up panel that suits every estimator, for the tests of other libraries."""

import numpy as np
import pandas as pd


def panel(seed=0, units=30, periods=6, share=0.9):
    """`g`, `x` and `z` vary within a unit, and `treated` does not. `d` is endogenous."""
    random = np.random.default_rng(seed)
    n = units * periods
    unit = np.repeat(np.arange(units), periods)
    frame = pd.DataFrame({"id": unit, "year": 2000 + np.tile(np.arange(periods), units)})
    frame["g"], frame["h"] = random.choice(list("abc"), n), random.choice(list("uv"), n)
    frame["x"], frame["z"], frame["z2"], noise = random.normal(size=(4, n))
    frame["treated"], frame["w"] = unit % 2, random.integers(1, 4, n)
    frame["d"] = frame["z"] + frame["z2"] / 2 + noise / 2 + random.normal(size=n) / 2
    mean = frame["x"] / 2 + (frame["g"] == "b") / 2 + random.normal(size=units)[unit] / 3
    frame["y"], frame["n"] = mean + noise, random.poisson(np.exp(1 + mean / 2))
    frame["hit"] = (random.logistic(size=n) < mean).astype(int)
    frame["time"], frame["event"] = random.exponential(np.exp(-mean)), (random.random(n) < 0.8) * 1
    return frame[random.random(n) < share].reset_index(drop=True)


def indexed(frame):
    return frame.set_index([frame["id"].rename("unit"), frame["year"].rename("period")])


def assert_close(found, expected, tolerance=1e-6):
    found, expected = np.asarray(found, dtype=float), np.asarray(expected, dtype=float)
    assert found.shape == expected.shape
    assert np.isfinite(expected).all()
    np.testing.assert_allclose(found, expected, tolerance, tolerance * np.abs(expected).max())
