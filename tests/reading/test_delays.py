import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from coxnb.base.limits import CoxnbWarning
from coxnb.reading.delays import Delays
from coxnb.reading.records import read_records

VALUATION = pd.Timestamp("2010-12-31")
SHORT = pytest.mark.filterwarnings("ignore:.*too short")


def estimate(age, delay, segment="A"):
    occurred = VALUATION - pd.to_timedelta(age, "D")
    reported = occurred + pd.to_timedelta(delay, "D")
    claims = pd.DataFrame({"date": occurred, "reported": reported, "segment": segment})
    return read_records(claims, valuation=VALUATION).delays


def extract(rng, days, longest, size=3000):
    """Return the ages and delays, uniform on 0 to `longest`, of the claims reported in time."""
    age, delay = rng.integers(0, days, size), rng.integers(0, longest + 1, size)
    return age[delay <= age], delay[delay <= age]


@SHORT
def test_a_case_small_enough_to_count():
    delays = estimate([2, 2, 2, 1, 1, 0], [0, 1, 2, 0, 1, 0])
    assert delays.reported["A"].tolist() == [3, 2, 1]
    assert delays.at_risk["A"].tolist() == [3, 4, 3]
    assert delays.cdf["A"].tolist() == pytest.approx([1 / 3, 2 / 3, 1])
    shares = delays.share(pd.date_range(end="2011-01-01", periods=5))
    assert shares["A"].tolist() == pytest.approx([1, 1, 2 / 3, 1 / 3, 0])


@SHORT
def test_a_day_with_a_claim_never_has_share_zero():
    delays = estimate([9, 0], [9, 0])
    assert delays.cdf["A"][0] == 0.5
    assert 0 < delays.share([VALUATION], seed=1).iloc[0, 0] < 1


def test_unbiased_where_the_naive_estimate_is_not_and_draws_have_the_right_spread():
    rng, runs, ages = np.random.default_rng(1), 60, np.array([4, 19, 29])
    truth, dates = (ages + 1) / 40, VALUATION - pd.to_timedelta(ages, "D")
    fitted, naive = [], []
    for _ in range(runs):
        age, delay = extract(rng, days=100, longest=39)
        delays = estimate(age, delay)
        fitted.append(delays.share(dates)["A"])
        naive.append((delay[:, None] <= ages).mean(axis=0))

    def errors(estimates):
        return (np.mean(estimates, axis=0) - truth) / np.std(estimates, axis=0) * np.sqrt(runs)

    assert (np.abs(errors(fitted)) < 4).all()
    assert (errors(naive) > 10).all()

    draws = np.array([delays.share(dates, seed=rng)["A"] for _ in range(1000)])
    spread = draws.std(axis=0)
    assert (np.abs(draws.mean(axis=0) - fitted[-1]) < 4 * spread / np.sqrt(1000)).all()
    assert np.abs(np.log(spread / np.std(fitted, axis=0))).max() < 4 / np.sqrt(2 * runs)
    assert_frame_equal(delays.share(dates, seed=2), delays.share(dates, seed=2))


def test_segments_are_estimated_apart():
    rng = np.random.default_rng(2)
    fast, slow = extract(rng, 100, 3), extract(rng, 100, 30)
    both = estimate(*np.hstack([fast, slow]), ["B"] * len(fast[0]) + ["A"] * len(slow[0]))
    assert both.cdf["A"].equals(estimate(*slow).cdf["A"])
    assert both.cdf["B"][:4].tolist() == estimate(*fast).cdf["A"].tolist()


def test_a_window_too_short_for_the_tail_warns():
    with pytest.warns(CoxnbWarning, match="30 days of segment 'A' are too short"):
        estimate(*extract(np.random.default_rng(3), days=30, longest=90))


def test_rebuilt_from_plain_data():
    delays = estimate(*extract(np.random.default_rng(4), 100, 9))
    tables = [pd.DataFrame(table.to_dict("list")) for table in (delays.reported, delays.at_risk)]
    rebuilt = Delays("2010-12-31", *tables)
    assert rebuilt.valuation == VALUATION
    assert_frame_equal(rebuilt.cdf, delays.cdf)
    with pytest.raises(ValueError, match="between 0 and at_risk"):
        Delays(VALUATION, *tables[::-1])
    with pytest.raises(ValueError, match="at_risk must be a DataFrame of integers"):
        Delays(VALUATION, tables[0], tables[1] / 2)
