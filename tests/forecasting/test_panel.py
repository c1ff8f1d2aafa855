import os

import joblib
import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from skqsd import GARCH, INGARCH, Panel, backtest, metrics
from skqsd._utils.parallel import run_in_batches


@pytest.fixture
def wide(with_vix):
    r = with_vix["ret"]
    return pd.DataFrame(
        {"a": r, "vix2": with_vix["vix2"], "late": -r[300:], "flat": 0.0, "text": "x"}
    )


def test_one_bad_series_is_reported_and_the_rest_go_on(wide):
    model = GARCH(exog=["vix2"], exog_lag=1)
    with pytest.warns(UserWarning, match="2 of 4 series are in `errors_`"):
        panel = Panel(model, n_jobs=2).fit(wide[:1200])
    assert list(panel.errors_) == ["flat", "text"] and "no variation" in str(panel.errors_["flat"])
    assert panel.converged_.to_dict() == {"a": True, "late": True, "flat": False, "text": False}
    alone = model.set_params(series="late").fit(wide[:1200])
    assert_allclose(panel.params_.loc["late"], alone.params_)
    for output in (panel.predict, panel.transform):
        table = output(wide[1200:].iloc[:, ::-1])
        assert_allclose(table["late"], alone.predict(wide[1200:]))
        assert table["flat"].isna().all()
    with pytest.warns(UserWarning, match="'flat', 'text'.*left out"):
        score = panel.score(wide)
    assert score == pytest.approx(np.mean([m.score(wide) for m in panel.estimators_.values()]))
    assert_allclose(
        panel.update(wide[1200:]).forecast(1).loc["late"], alone.update(wide[1200:]).forecast(1)
    )


def test_searches_around_and_inside_a_panel(wide):
    frame, folds = wide[["a", "late"]], TimeSeriesSplit(2, test_size=200)
    outer = GridSearchCV(Panel(GARCH()), {"estimator__dist": ["normal", "t"]}, cv=folds).fit(frame)
    assert outer.best_params_ == {"estimator__dist": "t"}
    inner = Panel(GridSearchCV(GARCH(), {"dist": ["normal", "t"]}, cv=folds)).fit(frame)
    assert inner.params_["xi"].notna().all()


def test_dates_in_a_column_are_checked_and_not_fitted(wide):
    frame = wide[["a", "late"]].reset_index()
    assert list(Panel(GARCH()).fit(frame).estimators_) == ["a", "late"]
    with pytest.raises(ValueError, match="newest first"):
        Panel(GARCH()).fit(frame[::-1])


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with (
        distributed.LocalCluster(host="127.0.0.1", **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


@pytest.mark.filterwarnings("ignore::UserWarning:distributed")
def test_on_a_dask_cluster(wide, client):
    frame = pd.concat({i: wide["a"] * (1 + i) for i in range(40)}, axis=1)
    long = frame.melt(ignore_index=False)

    def run(n_jobs):
        result = backtest(GARCH(), wide["a"], window=800, refit_every=20, n_jobs=n_jobs)
        ahead = Panel(GARCH(), n_jobs, by="variable").fit(long).forecast(2)
        return Panel(GARCH(), n_jobs).fit(frame).params_, ahead, result.frame

    with joblib.parallel_config(backend="dask"):
        remote = run(-1)
    assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) >= 2
    for ours, theirs in zip(run(None), remote, strict=True):
        assert_frame_equal(ours, theirs, check_exact=True)


@pytest.mark.filterwarnings("ignore::UserWarning:distributed")
@pytest.mark.parametrize("backend", ["dask", "loky"])
def test_the_tasks_of_a_killed_worker_run_again(wide, request, tmp_path, backend):
    if backend == "dask":
        request.getfixturevalue("client")
    frame = pd.concat({i: wide["a"] * (1 + i) for i in range(40)}, axis=1)
    parent, trigger = os.getpid(), tmp_path / "trigger"

    def die_once(X):
        if os.getpid() != parent and X.columns[0] == 8 and trigger.exists():
            trigger.unlink()
            os._exit(1)
        return X

    trigger.touch()
    with joblib.parallel_config(backend=backend):
        panel = Panel(make_pipeline(FunctionTransformer(die_once), GARCH()), 2).fit(frame)
    assert not trigger.exists()
    assert_frame_equal(panel.params_, Panel(GARCH()).fit(frame).params_)


def test_future_covariates_go_through_a_pipelines_steps(with_vix):
    frame = with_vix[["ret", "vix"]].assign(other=-with_vix["ret"])
    step = FunctionTransformer(lambda X: X.assign(daily=X["vix"] ** 2 / 252))
    panel = Panel(make_pipeline(step, GARCH(exog=["daily"])), shared=["vix"]).fit(frame[:-1])
    assert_allclose(
        panel.forecast(1, frame[["vix"]][-1:])["variance"], panel.predict(frame[-1:]).iloc[0]
    )


@pytest.mark.parametrize("dated", [True, False])
def test_folds_and_burn_count_from_a_series_own_start(wide, dated):
    frame = wide[["a", "late"]] if dated else wide[["a", "late"]].reset_index(drop=True)
    late = frame["late"].dropna()
    for estimator in (
        GARCH(burn=50),
        GridSearchCV(GARCH(), {"dist": ["normal", "t"]}, cv=TimeSeriesSplit(5)),
    ):
        assert_allclose(
            Panel(estimator).fit(frame).predict(frame)["late"][300:],
            estimator.fit(late).predict(late),
        )


def test_bad_new_rows_of_one_series_stop_no_other(wide):
    panel, new = Panel(GARCH()).fit(wide[["a", "late"]][:1200]), wide[["a", "late"]][1200:]
    for rows in (new[["a"]], new.assign(late=np.inf), new.assign(late="n/a")):
        with pytest.warns(UserWarning, match=r"\['late'\], are left out"):
            assert panel.predict(rows).isna().all().tolist() == [False, True]
    assert metrics.get_scorer("log_score")(panel, new) == pytest.approx(panel.score(new))


def test_arrays_and_tuples_as_labels(wide):
    array = wide[["a", "late", "vix2"]].to_numpy()
    panel = Panel(GARCH(exog=[2], exog_lag={2: 1})).fit(array[:-2])
    assert panel.forecast(2, array[-2:]).equals(panel.forecast(2, array[-2:, 2:]))
    counts = pd.concat({"x": (wide[["a", "vix2"]].abs() * 2).round()}, axis=1)
    assert_allclose(Panel(INGARCH()).fit(counts).forecast_pmf(2).sum(axis=1), np.ones(4), atol=1e-5)


@pytest.mark.parametrize(("n_series", "n_jobs"), [(2, 2), (6, 4), (401, 2), (401, 100)])
def test_every_worker_gets_series_to_fit(n_series, n_jobs):
    with parallel_config("threading"):
        batches = run_in_batches(lambda own: [own], range(n_series), 32, n_jobs, False, "")
    assert [i for batch in batches for i in batch] == list(range(n_series))
    assert len(batches) >= n_jobs
