"""What the checks find is kept in `findings_`, under a code that a job can branch on."""

import copy
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import skqsd
from skqsd import DCC, GARCH, INGARCH, Ensemble, Panel, Portfolio, WalkForward
from skqsd.exceptions import DataWarning

from ..helpers import recording
from ..saving.jobs import FOLDER

COLUMNS = ["code", "series", "time", "message"]
DAYS = pd.date_range("2019-01-07", periods=640)
CALM = {"mu": 0, "omega": 0.1, "alpha": 0.15, "beta": 0.75}
RETURNS = pd.DataFrame(
    skqsd.simulate(GARCH(), CALM, 640, n_paths=2, random_state=0), DAYS, ["acme", "zenith"]
)
ACME = RETURNS["acme"]
TRUTH = {"omega": 2, "alpha": 0.3, "beta": 0.4}
SOLD = pd.Series(skqsd.simulate(INGARCH(), TRUTH, 640, random_state=0), DAYS, float, "acme")
CODED = DAYS[[100, 250, 400]]


def with_codes(rows):
    return rows.mask(pd.Series(rows.index.isin(CODED), rows.index), -999.0)


def sparse(rows):
    return rows.drop(DAYS[5:590:6])


def found(model, code):
    return model.findings_[model.findings_["code"] == code]


# For each code, how to come by it on rows up to DAYS[619], and the series that goes on from there.
CASES = {
    "missing_value_code": (lambda: GARCH().fit(with_codes(ACME[:620])), ACME),
    "absent_periods": (lambda: INGARCH().fit(sparse(SOLD[:620])), SOLD),
    "too_few_rows": (lambda: INGARCH().fit(SOLD[600:620]), SOLD),
    "not_converged": (lambda: GARCH(dist="t", max_iter=1).fit(ACME[:620]), ACME),
    "looks_like_prices": (lambda: GARCH().fit(100 + ACME[:620].cumsum()), 100 + ACME.cumsum()),
    "new_units": (lambda: GARCH().fit(ACME[:600]).update(ACME[600:620] / 100), ACME),
    "gap": (lambda: GARCH().fit(ACME[:600]).update(ACME[610:620]), ACME),
}
every_code = pytest.mark.parametrize("code", CASES)


def troubled(code):
    with recording():
        return CASES[code][0]()


def test_ordinary_rows_give_an_empty_frame(returns):
    for model in GARCH().fit(returns[:-5]).update(returns[-5:]), INGARCH().fit(SOLD.to_numpy()):
        assert list(model.findings_) == COLUMNS and model.findings_.empty


@every_code
def test_a_finding_has_its_code_its_series_and_the_warnings_words(code):
    with recording() as said:
        model = CASES[code][0]()
    assert list(model.findings_) == COLUMNS
    assert all(type(text) is str for text in model.findings_["code"])
    (finding,) = found(model, code).itertuples()
    assert finding.series == "acme" and "acme" in finding.message
    assert any(finding.message in text for text in said)


@pytest.mark.parametrize(
    ("code", "times"),
    [("missing_value_code", CODED), ("gap", DAYS[599:611]), ("new_units", DAYS[600:620])],
)
def test_a_finding_about_some_rows_has_the_date_of_one(code, times):
    assert found(troubled(code), code)["time"].iloc[0] in times


def test_a_series_without_a_name_gets_none_in_the_message():
    with recording():
        model = GARCH().fit(with_codes(ACME).to_numpy())
    (message,) = found(model, "missing_value_code")["message"]
    assert "-999" in message and "None" not in message


@every_code
def test_findings_are_kept_once_through_updates(code):
    model, later = troubled(code), CASES[code][1][620:]
    before = model.findings_
    with recording():
        model.update(later[:10]).update(later[10:])
    assert_frame_equal(model.findings_[: len(before)], before, check_dtype=False)
    assert len(found(model, code)) == 1


@every_code
def test_findings_are_saved(code):
    model = troubled(code)
    for twin in pickle.loads(pickle.dumps(model)), skqsd.from_json(skqsd.to_json(model)):
        assert_frame_equal(twin.findings_, model.findings_)


@pytest.mark.parametrize("path", ["format1/GARCH.json", "format2/Panel.json", "format2/DCC.json"])
def test_a_file_from_before_findings_has_the_frame(path):
    assert list(skqsd.load(FOLDER / path).findings_) == COLUMNS


def test_a_new_fit_starts_with_no_findings():
    model = troubled("gap")
    assert not model.findings_.empty and model.fit(ACME).findings_.empty


def test_a_refused_update_adds_no_finding_nor_does_that_of_a_copy():
    model = GARCH().fit(ACME[:600])
    with warnings.catch_warnings():
        warnings.simplefilter("error", DataWarning)
        with pytest.raises(DataWarning):
            model.update(ACME[610:])
    with pytest.warns(DataWarning):
        twin = copy.copy(model).update(ACME[610:])
    assert model.findings_.empty and twin.findings_["code"].tolist() == ["gap"]


def test_changing_the_frame_changes_no_finding():
    model = troubled("gap")
    frame = model.findings_
    frame.loc[:, "code"] = "seen"
    assert model.findings_["code"].tolist() == ["gap"]


def test_absent_periods_ask_what_they_mean():
    (message,) = found(troubled("absent_periods"), "absent_periods")["message"]
    assert "absent=" in message


@pytest.mark.parametrize("absent", ["zero", "missing"])
def test_filled_periods_are_noted_without_a_warning(absent):
    with recording() as said:
        at_fit = INGARCH(freq="D", absent=absent).fit(sparse(SOLD))
        at_update = INGARCH(freq="D", absent=absent).fit(SOLD[:600])
        assert at_update.findings_.empty
        at_update.update(SOLD[603:])
    assert not said
    for model in at_fit, at_update:
        assert set(model.findings_["code"]) == {"filled_periods"}
        assert all("acme" in message for message in model.findings_["message"])


# Estimators that hold others


def long(table):
    return table.rename_axis("ds").reset_index().melt("ds", var_name="id", value_name="y")


HOLDERS = {
    "Panel": (Panel(GARCH()), pd.DataFrame),
    "Panel-long": (Panel(GARCH(series="y", time="ds"), by="id"), long),
    "Panel-pooled": (Panel(GARCH(), pooled=True), pd.DataFrame),
    "Panel-Ensemble": (Panel(Ensemble([GARCH(), GARCH(dist="t")])), pd.DataFrame),
    "DCC": (DCC(), pd.DataFrame),
    "Portfolio": (Portfolio(DCC(), {"acme": 0.5, "zenith": 0.5}), pd.DataFrame),
    "Ensemble": (Ensemble([GARCH(), GARCH(dist="t")]), lambda table: table["zenith"]),
    "WalkForward": (WalkForward(GARCH(), 500, refit_every=100), lambda table: table["zenith"]),
}


@pytest.mark.parametrize("kind", HOLDERS)
def test_a_composite_shows_a_finding_once_under_its_series(kind):
    template, rows = HOLDERS[kind]
    shrunk = RETURNS[600:].assign(zenith=RETURNS["zenith"] / 100)
    model = copy.deepcopy(template).fit(rows(RETURNS[:600]))
    with pytest.warns(DataWarning, match="zenith"):
        model.update(rows(shrunk))
    (finding,) = model.findings_.itertuples()
    assert (finding.code, finding.series) == ("new_units", "zenith") and "zenith" in finding.message
    for twin in pickle.loads(pickle.dumps(model)), skqsd.from_json(skqsd.to_json(model)):
        assert_frame_equal(twin.findings_, model.findings_)


@pytest.mark.parametrize("kind", ["Panel", "Panel-long", "Panel-pooled", "DCC"])
def test_a_failed_series_is_a_finding_until_a_refit_mends_it(kind):
    template, rows = HOLDERS[kind]
    table = RETURNS.assign(newcomer=np.where(np.arange(640) < 300, np.nan, ACME.to_numpy()[::-1]))
    with recording():
        model = copy.deepcopy(template).fit(rows(table[:300])).update(rows(table[300:]))
    failures = found(model, "series_failed")
    assert set(failures["series"]) == {"newcomer"}
    assert all("newcomer" in message for message in failures["message"])
    with recording():
        assert found(model.refit(), "series_failed").empty


def test_a_failed_member_is_a_finding():
    members = [("plain", GARCH()), ("hasty", GARCH(dist="t", max_iter=1))]
    with pytest.warns(UserWarning, match="hasty"):
        model = Ensemble(members).fit(ACME)
    (finding,) = found(model, "member_failed").itertuples()
    assert finding.series == "acme" and "hasty" in finding.message and "acme" in finding.message
