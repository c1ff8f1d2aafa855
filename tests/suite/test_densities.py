import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from skqsd._laws.density import PredictiveDistribution

from ..registry import every_law

LEVELS = np.array([0.001, 0.05, 0.3, 0.5, 0.8, 0.99])


def frozen(law):
    return PredictiveDistribution(law.density, {}, law.params)


def expectation(law, function, up_to=np.inf):
    """Sum or integrate with scipy, on the log density alone."""
    dist, support = frozen(law), law.density.support
    if support.discrete:
        points = np.arange(max(support.low, -2000), min(support.high, up_to, 2000) + 1)
        return dist.pdf(points) @ function(points)
    cuts = np.unique(np.clip([support.low, *dist.ppf(LEVELS), 0, np.inf], support.low, None))
    cuts = np.unique(np.minimum(cuts, min(support.high, up_to)))
    pieces = itertools.pairwise(cuts)
    return sum(
        integrate.quad(lambda x: dist.pdf(x) * function(x), a, b, epsabs=1e-11)[0]
        for a, b in pieces
    )


@every_law
def test_mass_and_moments(law):
    dist = frozen(law)
    assert expectation(law, np.ones_like) == pytest.approx(1, abs=1e-7)
    assert expectation(law, lambda x: x) == pytest.approx(dist.mean(), rel=1e-6, abs=1e-7)
    assert expectation(law, lambda x: (x - dist.mean()) ** 2) == pytest.approx(dist.var(), rel=1e-6)


@every_law
def test_cdf_and_ppf_agree_with_the_density(law):
    dist = frozen(law)
    points = dist.ppf(LEVELS)
    assert_allclose(
        dist.cdf(points), [expectation(law, np.ones_like, x) for x in points], atol=1e-7
    )
    if law.density.support.discrete:
        assert (dist.cdf(points) >= LEVELS - 1e-12).all() and (dist.cdf(points - 1) < LEVELS).all()
    else:
        assert_allclose(dist.cdf(points), LEVELS, atol=1e-8)


@every_law
@pytest.mark.parametrize("level", [0.05, 0.95])
def test_expected_shortfall_is_the_tail_mean(law, level):
    dist = frozen(law)
    edge = dist.ppf(level)
    lower = expectation(law, lambda x: x, edge) - edge * (dist.cdf(edge) - level)
    tail = lower / level if level < 0.5 else (dist.mean() - lower) / (1 - level)
    assert dist.expected_shortfall(level) == pytest.approx(tail, rel=1e-5, abs=1e-6)


@every_law
def test_draws_follow_the_cdf(law):
    dist = frozen(law)
    draws = dist.rvs(20_000, random_state=0)
    levels = dist.cdf(draws)
    if law.density.support.discrete:
        levels -= np.random.default_rng(1).random(len(draws)) * dist.pdf(draws)
    assert stats.kstest(levels, "uniform").pvalue > 1e-3


@every_law
def test_agrees_with_scipy(law):
    if (theirs := law.reference) is None:
        pytest.skip("scipy does not have this law")
    points = theirs.ppf(LEVELS)
    log_density = theirs.logpmf if law.density.support.discrete else theirs.logpdf
    assert_allclose(frozen(law).logpdf(points), log_density(points), rtol=1e-9, atol=1e-11)
