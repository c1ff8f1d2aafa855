"""What a planner expects of `AutoStructural`: its laws, its tidying, its seasons and holidays."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import skqsd
from skqsd import AutoStructural, Panel, QSDStructural, plot
from skqsd._laws.paths import Sampling

WEEK = np.array([100, 90, 95, 110, 140, 250, 50.0])


def rng(seed=0):
    return np.random.default_rng(seed)


def dated(y, freq="D"):
    return pd.Series(y, pd.date_range("2021-01-04", periods=len(y), freq=freq))


def means(model, horizon=3, X=None):
    return model.forecast(horizon, X)["mean"].to_numpy()


KINDS = {
    "small counts": rng().poisson(2, 80),
    "large counts": rng().poisson(300, 80),
    "packs": 12 * rng().poisson(1.5, 80),
    "weights": rng().gamma(30, 0.1, 80),
    "lumpy weights": rng().binomial(1, 0.3, 80) * rng(1).gamma(4, 2.5, 80),
    "falling to 0": np.maximum(np.linspace(40, 1, 60) + rng().normal(0, 2, 60), 0.05),
    "net flows": rng().integers(-30, 30, 80),
}


@pytest.mark.parametrize("kind", KINDS)
def test_the_laws_figures_are_those_of_its_own_draws(kind):
    model = AutoStructural().fit(y := KINDS[kind])
    for law in model.forecast_dist(4, n_paths=20_000), model.forecast_dist(4, cumulative=True):
        paths = law.paths(100_000, 1)
        assert (paths.min() >= 0) == (y.min() >= 0)
        assert (np.abs(law.mean() - paths.mean(axis=0)) < 0.02 * paths.std(axis=0)).all()
    first, drawn = model.forecast(1, quantiles=[0.1, 0.9]).iloc[0], np.sort(paths[:, 0])
    error = ((drawn - drawn.mean()) ** 2).std() / len(drawn) ** 0.5
    assert first["variance"] == pytest.approx(drawn.var(), abs=4 * error)
    for name, tail in {"es0.1": drawn[:10_000], "es0.9": drawn[-10_000:]}.items():
        error = np.hypot(tail.std(), tail.mean() - first[name.replace("es", "q")]) / 100
        assert first[name] == pytest.approx(tail.mean(), abs=4 * error + 1e-9)
    assert np.mean(drawn < first["q0.9"]) < 0.905 and np.mean(drawn <= first["q0.9"]) > 0.895


@pytest.mark.parametrize("cumulative", [False, True])
@pytest.mark.parametrize("kind", ["small counts", "large counts", "packs", "net flows"])
def test_whole_numbers_have_a_pmf(kind, cumulative):
    model = AutoStructural().fit(KINDS[kind])
    pmf, frame = (
        model.forecast_pmf(3, cumulative=cumulative),
        model.forecast(3, cumulative=cumulative),
    )
    assert_allclose(pmf.sum(axis=1), 1, atol=1e-4)
    assert (np.abs(pmf @ pmf.columns - frame["mean"]) < 0.06 * frame["variance"] ** 0.5).all()
    assert kind != "packs" or pmf.loc[:, pmf.columns % 12 > 0].max(axis=None) < 1e-9


def test_the_density_of_a_weight_is_the_slope_of_its_cdf():
    law, x = AutoStructural().fit(KINDS["weights"]).forecast_dist(1), np.c_[[1.0, 2.5, 4.0]]
    assert_allclose(law.pdf(x), (law.cdf(x + 1e-5) - law.cdf(x - 1e-5)) / 2e-5, rtol=1e-5)


def test_rare_orders_have_their_mass_at_0_in_any_units():
    y = KINDS["lumpy weights"]
    ours, theirs = (AutoStructural().fit(k * y).forecast_dist(1) for k in (1, 1e-3))
    assert ours.cdf(0) == pytest.approx(np.mean(y == 0), abs=0.06)
    assert ours.ppf(0.95) == pytest.approx(1e3 * theirs.ppf(0.95), rel=1e-3)


@pytest.mark.filterwarnings("ignore::skqsd.exceptions.DataWarning")
@pytest.mark.parametrize("kind", KINDS)
def test_rows_give_the_same_forecast_however_they_come_and_after_saving(kind):
    y = KINDS[kind]
    later = np.append(y[:5], [-1, 9 * y.max(), 0.5, np.nan, y[5]])
    whole, single = (AutoStructural().fit(y) for _ in range(2))
    assert np.isfinite(whole.score(later))
    expected = whole.update(later).forecast(3, quantiles=0.9)
    for value in later:
        single.update([value])
    for model in single, skqsd.from_json(skqsd.to_json(whole)), pickle.loads(pickle.dumps(whole)):
        assert_allclose(model.forecast(3, quantiles=0.9), expected, rtol=1e-9)


def test_members_forecast_in_the_series_own_units():
    model = AutoStructural(7).fit(rng().poisson(np.resize(WEEK, 140)))
    each = [means(member, 1)[0] for member in model.estimators_]
    assert each == pytest.approx([100] * 3, rel=0.1) and model.weights_ @ each == pytest.approx(
        means(model, 1)
    )
    assert "season7" in plot.ComponentsDisplay.from_estimator(model.estimators_[-1]).components


def test_a_members_error_is_that_of_its_forecasts():
    y = rng().poisson(np.resize(WEEK, 210) * np.linspace(1, 2, 210))
    model = AutoStructural(7).fit(y)
    timeline, misses = model.named_estimators_["drift"]._fitted, []
    start, rows = timeline.start, timeline.training
    for steps in 3, 7, 14:
        origins = np.arange((211 - steps) // 2, 211 - steps)
        fits = {t: start.after(rows.between(0, t)) for t in origins}
        laws = [own.ahead(rows.between(t, t + steps), Sampling(100)) for t, own in fits.items()]
        misses.append(np.abs([law.mean()[-1] for law in laws] - y[origins + steps - 1]).mean())
    assert model.summary().loc["drift", "error"] == pytest.approx(np.mean(misses), rel=1e-4)


def test_the_gate_is_a_plain_loop():
    y = rng().normal(np.repeat([10.0, 25.0], 20), 1)
    options = {"fixed": {"alpha": 0.1, "sigma": 1.0}, "initial_state": {"level": 10}}
    model = QSDStructural("level", dist="normal", patience=3, **options).fit(y)
    level, doubt, youth, levels = 10.0, 0.0, 0.1, []
    for value in y:
        levels.append(level)
        far = ((error := value - level) / 2.5) ** 4
        doubt += (np.sign(error) * far / (1 + far) - doubt) / 3
        x = np.clip((abs(doubt) - 0.56) / 0.19, 0, 1)
        share = 3 * x**2 - 2 * x**3
        level += ((1 - share) * (0.1 + 0.9 * youth) + share) * error
        youth = (1 - share) * youth / (1 + youth) + share / 2
    assert_allclose(model.predict(y), levels, rtol=1e-9)
    assert levels[24] == pytest.approx(25, abs=1.5)


@pytest.mark.parametrize("seed", range(3))
def test_peaks_that_recur_count_and_rare_ones_do_not(seed):
    calm = rng(seed).poisson(100, 150)
    often, rarely = (np.where(np.arange(150) % k == 3, 4 * calm, calm) for k in (7, 50))
    assert means(AutoStructural().fit(often)) == pytest.approx(often.mean(), rel=0.1)
    assert means(AutoStructural().fit(rarely)) == pytest.approx(100, rel=0.07)


def test_gaps_beside_zeros_do_not_stop_the_fit():
    y = rng().poisson(3.0, 120) * np.where(np.arange(120) % 11 == 5, np.nan, 1)
    assert AutoStructural().fit(y).converged_


@pytest.mark.parametrize("y", [[50], [2.5] * 9, [7, 7], [-3.0] * 5, [0] * 20 + [90, 90]])
def test_short_and_constant_series_get_their_level(y):
    frame = AutoStructural(12).fit(np.array(y)).forecast(3, quantiles=[0.05, 0.95])
    assert frame["mean"].tolist() == pytest.approx([y[-1]] * 3)
    assert (frame["q0.05"] < y[-1]).all() and (frame["q0.95"] > y[-1]).all()


def test_a_new_product_with_a_plan_is_forecast_at_its_first_update():
    def rows(name, start, y):
        days = pd.date_range(start, periods=len(y))
        return pd.DataFrame({"id": name, "ds": days, "y": y, "price": rng().random(len(y))})

    model = AutoStructural(series="y", time="ds", mean_exog=["price"])
    panel = Panel(model, by="id").fit(rows("old", "2024-01-01", rng().poisson(100, 60)))
    panel.update(
        pd.concat([rows("old", "2024-03-01", [98, 104]), rows("new", "2024-03-01", [9, 9])])
    )
    plan = pd.concat([rows(name, "2024-03-03", [0, 0]) for name in ("old", "new")]).drop(
        columns="y"
    )
    assert panel.forecast(2, plan)["mean"]["new"].tolist() == pytest.approx([9, 9])
    with pytest.raises(ValueError, match=r"'new'.*2024-03-04"):
        panel.forecast(2, plan[:-1])


@pytest.mark.parametrize(
    ("freq", "pattern", "n", "periods"),
    [
        ("D", WEEK, 70, [7]),
        ("B", WEEK[:5], 100, [7]),
        ("h", np.outer(WEEK / 10, 10 + np.arange(24) % 12 * 9).ravel(), 840, [24, 168]),
        ("W", 100 + 300 * (np.arange(52) > 47), 160, [52]),
        ("MS", np.resize(WEEK, 12), 40, [12]),
        ("QS", WEEK[-4:], 24, [4]),
        ("YS", WEEK, 50, []),
        ("MS", [100], 60, []),
    ],
)
def test_dates_give_the_seasons_that_the_series_shows(freq, pattern, n, periods):
    truth = np.resize(pattern, n + 5)
    model = AutoStructural().fit(dated(rng().poisson(truth[:n]), freq))
    assert list(model.seasons_) == periods
    assert not periods or means(model, 5) == pytest.approx(truth[n:], rel=0.25)


def test_a_product_of_one_month_a_year_has_its_season():
    y = np.where(np.arange(72) % 12 == 11, rng().poisson(80, 72), 0)
    ahead = means(AutoStructural(12).fit(y), 12)
    assert ahead[-1] == pytest.approx(80, rel=0.25) and ahead[:-1].max() < 2


@pytest.mark.parametrize("level", [8, 400])
def test_holidays_scale_the_forecast_and_are_saved(level):
    pytest.importorskip("holidays")
    days = pd.date_range("2019-01-01", "2023-12-31")
    factors = pd.Series(1.0, days).mask(days.strftime("%m%d") == "1225", 0)
    factors = factors.mask(days.strftime("%m%d") == "1224", 3)
    y = pd.Series(rng().poisson(level * factors), days)
    model = skqsd.from_json(skqsd.to_json(AutoStructural(holidays="US").fit(y[:-10])))
    assert means(model, 10) == pytest.approx(level * factors[-10:], rel=0.25, abs=0.01)
    assert model.predict(y[-10:]) == pytest.approx(level * factors[-10:], rel=0.25, abs=0.01)
    assert model.forecast(10, quantiles=0.99).loc["2023-12-25", "q0.99"] == 0


def test_dates_by_name_mark_the_weeks_that_hold_them():
    fairs = pd.to_datetime(["2021-03-10", "2021-11-20", "2022-06-02", "2023-01-19"])
    y = dated(rng().poisson(100, 104), "W-MON")
    y[y.index[y.index.searchsorted(fairs[:3]) - 1]] *= 2
    assert means(AutoStructural(holidays={"fair": fairs}).fit(y), 4) == pytest.approx(
        [100, 100, 200, 100], rel=0.15
    )


@pytest.mark.parametrize(
    ("holidays", "y", "words"),
    [
        ("Narnia", dated(np.arange(30)), "'Narnia' is no known country"),
        ({"fair": ["2021-01-09"]}, np.arange(30), "needs dated rows"),
        ({"fair": ["2021-01-09"]}, dated(np.arange(30) - 15), "never negative"),
        (["2021-01-09"], dated(np.arange(30)), "dates by name"),
    ],
)
def test_holidays_that_cannot_serve_are_refused(holidays, y, words):
    pytest.importorskip("holidays")
    with pytest.raises(ValueError, match=words):
        AutoStructural(holidays=holidays).fit(y)


@pytest.mark.parametrize("row", [0, 20, 31, 36])
def test_one_sale_is_no_launch_and_no_wide_law(row):
    frame = AutoStructural(12).fit(10 * (np.arange(39) == row)).forecast(12)
    assert frame["mean"].max() < 1.5 and frame["variance"].max() < 300


@pytest.mark.parametrize("seed", range(3))
def test_bulk_orders_stay_out_with_a_covariate_and_a_second_time(seed):
    flag = 1.0 * (rng(seed).random(211) < 0.15) * (np.arange(211) < 205)
    rows = pd.DataFrame({"flag": flag, "y": rng(seed).poisson(3 + 3 * flag)})
    rows.loc[[100, 208], "y"] = 300
    model = AutoStructural(series="y", mean_exog=["flag"]).fit(rows[:210])
    assert 2.5 < means(model, 1, rows[210:])[0] < 5
    assert means(AutoStructural().fit(rows["y"][:200]).update(rows["y"][200:])).max() < 6.5


@pytest.mark.parametrize(
    "y",
    [
        np.insert(rng().gamma(2, 5, 60), 30, -2.5),
        np.insert(rng().poisson(0.3, 45), 40, -20),
        np.where(np.arange(100) % 12 == 0, -1, rng().poisson(2, 100)),
    ],
)
def test_returns_leave_the_law_above_0(y):
    assert AutoStructural().fit(y).forecast(3, quantiles=0.01)["q0.01"].min() >= 0


@pytest.mark.parametrize("seed", range(4))
def test_skewed_sales_without_zeros_have_a_low_quantile_above_0(seed):
    frame = AutoStructural().fit(rng(seed).gamma(2, 50, 100)).forecast(3, quantiles=0.05)
    assert frame["q0.05"].between(5, 35).all()  # it is 17.8


@pytest.mark.parametrize("level", [3, 5, 10])
def test_small_counts_that_double_are_followed(level):
    fits = (AutoStructural().fit(rng(k).poisson(level, 100)) for k in range(6))
    found = [means(own.update(rng(9 + k).poisson(2 * level, 12))) for k, own in enumerate(fits)]
    assert np.mean(found) == pytest.approx(2 * level, rel=0.15)


def test_later_sales_below_the_unit_are_not_rounded_away():
    model = AutoStructural().fit([1.0]).update(rng().gamma(30, 0.01, 40))
    assert means(model) == pytest.approx(0.3, rel=0.4)


def test_a_shop_that_reopens_has_its_old_law():
    y = np.r_[rng().poisson(200, 60), np.zeros(12), rng(1).poisson(200, 30)]
    first = AutoStructural().fit(y).forecast(1, quantiles=0.95).iloc[0]
    assert first["mean"] == pytest.approx(200, rel=0.06) and first["q0.95"] < 290


@pytest.mark.parametrize("y", [np.where(np.arange(140) % 23, 50, 60), KINDS["falling to 0"]])
def test_a_shortfall_lies_between_0_and_its_quantile(y):
    first = AutoStructural().fit(y).forecast(1, quantiles=0.05).iloc[0]
    assert 0 <= first["es0.05"] <= first["q0.05"]


def test_a_holiday_is_told_from_a_promotion_and_from_chance():
    days = pd.date_range("2021-01-01", "2023-12-31")
    feasts = {"feast": days[days.strftime("%m%d") == "1225"]}
    flag = 1.0 * ((rng().random(len(days)) < 0.1) | days.isin(feasts["feast"]))
    rows = pd.DataFrame({"flag": flag, "y": rng().poisson(100 + 200 * flag)}, days)
    model = AutoStructural(series="y", mean_exog=["flag"], holidays=feasts).fit(rows[:-7])
    assert means(model, 1, rows[-7:-6]) == pytest.approx(300, rel=0.1)
    many = {k: days[k::365] for k in range(0, 360, 30)}
    y = pd.Series(rng().poisson(np.where(rng(1).random(730) < 0.1, 400, 100)), days[:730])
    assert np.ptp(means(AutoStructural(holidays=many).fit(y), 365)) < 20


@pytest.mark.parametrize(("freq", "n", "length"), [("D", 1100, 7), ("h", 1440, 1)])
def test_closures_by_name_have_no_sales(freq, n, length):
    y = dated(rng().poisson(20, n), freq)
    days = y.index.normalize()
    closed = days.unique()[np.arange(days.nunique())[::-1] % (days.nunique() // 4) < length]
    y, n_ahead = y.mask(days.isin(closed), 0), n // days.nunique() * (length + 1)
    ahead = means(AutoStructural(holidays={"shut": closed}).fit(y[:-n_ahead]), n_ahead)
    assert ahead[0] == pytest.approx(20, rel=0.2) and ahead[-1] < 0.01


@pytest.mark.filterwarnings("ignore:.*errors_")
def test_text_in_one_series_stops_no_other():
    rows = pd.DataFrame({"id": np.repeat(["a", "b"], 60), "y": [*rng().poisson(99, 119), "many"]})
    panel = Panel(AutoStructural(series="y"), by="id").fit(rows)
    assert list(panel.errors_) == ["b"] and means(panel) == pytest.approx(99, rel=0.05)
