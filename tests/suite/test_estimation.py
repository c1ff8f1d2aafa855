import numpy as np
import pytest
from numpy.testing import assert_allclose

import skqsd
from skqsd._estimators.base import ObservationDriven
from skqsd._fitting.setup import standardised
from tests.helpers import loops_loaded

from ..helpers import central_differences, recording
from ..registry import ALL, ALL_FIRSTS, every_case, every_class, every_method, over


def test_every_model_is_in_the_registry():
    exported = [getattr(skqsd, name) for name in skqsd.__all__]
    models = {c for c in exported if isinstance(c, type) and issubclass(c, ObservationDriven)}
    assert models - {ObservationDriven} <= {type(entry.case.model) for entry in ALL_FIRSTS}


@over(ALL)
@pytest.mark.parametrize("gaps", [False, True], ids=["whole", "gaps-and-covariate"])
def test_derivatives_match_finite_differences(entry, gaps):
    frame, params = entry.frame.iloc[:300].copy(), dict(entry.params)
    exog = ["x"] if gaps and entry.takes_covariates else None
    if gaps:
        frame.iloc[[0, 40, 41, 257], 0] = np.nan
    with recording():
        fit = entry.model(series="y", exog=exog, max_iter=1).fit(frame)._fit
    problem, spec = fit.problem, fit.spec
    start = standardised(spec, dict.fromkeys(spec.free, 0.003) | params, problem.constants)
    task = problem.task(spec.model.term, spec.free, problem.defaults() | start | {"smoothing": 0.1})
    objective, theta = task.objective, task.vector()

    def derivatives(at):
        objective.value(at)
        return objective.derivatives()

    gradient, hessian = derivatives(theta)
    scale = np.sqrt(np.abs(hessian.diagonal())) + 1
    units = np.outer(scale, scale)
    assert_allclose(
        gradient / scale, central_differences(objective.value, theta) / scale, atol=1e-5
    )
    numeric = central_differences(lambda at: derivatives(at)[0], theta)
    assert_allclose(hessian / units, numeric / units, atol=1e-5)
    by_row = central_differences(objective.terms, theta).T
    assert_allclose(objective.scores(theta) / scale, by_row / scale, atol=1e-6)


@over(ALL)
def test_recovers_simulated_parameters(entry):
    model = entry.on_frame().fit(entry.rows(entry.case.rows, seed=1))
    errors = np.sqrt(np.diag(covariance := model.covariance()))
    z = (model.params_[covariance.index] - [entry.params[name] for name in covariance]) / errors
    assert model.converged_ and z.abs().max() < 4, z


@every_case
def test_loglik_is_the_sum_of_the_scored_rows(entry):
    scores = entry.fitted.score_samples(entry.y[:1200])[entry.fitted.burn :]
    assert np.nansum(scores) == pytest.approx(entry.fitted.loglik_, rel=1e-10)
    assert np.isfinite(scores).sum() == entry.fitted.n_obs_


@every_case
def test_holding_every_parameter_only_filters(entry):
    held = entry.model(fixed=entry.fitted.params_.to_dict()).fit(entry.y[:1200])
    assert held.n_iter_ == 0
    assert_allclose(held.transform(entry.y), entry.fitted.transform(entry.y), rtol=1e-8, atol=1e-10)


@every_class
def test_restrictions_and_covariates_compile_nothing(entry):
    """A plain fit may be fused, so the first restricted one may compile the loops all share."""
    (first, own), *_, (name, value) = entry.fitted.params_.items()
    entry.model(series="y", fixed={first: own}).fit(entry.frame)
    before = loops_loaded()
    exog = ["x"] if entry.takes_covariates else None
    entry.model(series="y", exog=exog, burn=5, fixed={first: own}).fit(entry.frame)
    entry.model(series="y", fixed={name: value}).fit(entry.frame)
    assert loops_loaded() == before


@every_class
def test_a_warm_start_ends_no_lower(entry):
    warm = entry.model(warm_start=True).fit(entry.y[:1200]).fit(entry.y[:1210])
    assert warm.loglik_ >= entry.model().fit(entry.y[:1210]).loglik_ - 1e-5


@every_method
def test_every_method_fits_forecasts_and_summarises(entry, method):
    y = entry.simulate(3000, seed=2)
    with recording():
        model, best = entry.model(method=method).fit(y), entry.model().fit(y)
        assert model.converged_
        assert best.score(y) - 0.05 < model.score(y) <= best.score(y) + 0.01
        assert np.isfinite(model.forecast(3, quantiles=[0.05], n_paths=200)).all(axis=None)
        assert np.isfinite(model.simulate(5, random_state=0)).all()
        assert "Log-likelihood" in str(model.summary())


@every_class
def test_estimation_inside_the_invertibility_region(entry):
    from skqsd._estimation.invertibility import log_lipschitz

    options = {"invertible": True} if "invertible" in entry.model().get_params() else {}
    model = entry.model(**options).fit(entry.y[:400])
    fit = model._fit
    assert model.converged_
    assert log_lipschitz(fit.problem, fit.values)[0].mean() < 0


@every_class
def test_the_parameters_reproduce_a_fit_with_covariates(entry):
    model = entry.model(series="y", exog=["x"] * entry.takes_covariates)
    frame = entry.frame.assign(x=lambda f: f["x"] + 10)
    free = model.fit(frame).loglik_
    assert model.set_params(fixed=model.params_).fit(frame).loglik_ == pytest.approx(free, abs=1e-6)
