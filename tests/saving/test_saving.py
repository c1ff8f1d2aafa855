import json
import os
import pickle
import pickletools
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import skqsd
from skqsd import GARCH

from ..registry import ALL_FIRSTS, FIRSTS, every_case
from . import golden, objects

FILES = sorted(path for path in golden.FOLDER.glob("*/*") if path.suffix in (".pkl", ".json"))


@pytest.mark.parametrize("path", FILES, ids=[f"{p.parent.name}/{p.name}" for p in FILES])
def test_golden_files_open_whole(path):
    model = skqsd.load(path) if path.suffix == ".json" else pickle.loads(path.read_bytes())
    expected = json.loads(path.with_suffix(".expected").read_text())
    for name, values in golden.outputs(model, golden.new_rows(expected["rows"])).items():
        assert_allclose(
            values,
            expected["outputs"][name],
            rtol=1e-5 if name == "covariance" else 1e-9,
            atol=1e-12,
        )


PICKLES = sorted(golden.FOLDER.glob("*/objects/*.pkl"))


@pytest.mark.parametrize("path", PICKLES, ids=[f"{p.parts[-3]}/{p.stem}" for p in PICKLES])
def test_golden_objects_open_whole(path):
    if b"pandas" in path.read_bytes() and int(pd.__version__.split(".")[0]) < 3:
        pytest.skip("this file holds frames of pandas 3, which earlier releases cannot read")
    found = objects.numbers(path.stem, pickle.loads(path.read_bytes()))
    assert_allclose(found, json.loads(path.with_suffix(".expected").read_text()), rtol=1e-6)


def test_every_class_has_golden_files():
    names = {
        f"{type(e.case.model).__name__}.{kind}" for e in ALL_FIRSTS for kind in ("pkl", "json")
    }
    assert names <= {path.name for path in FILES}


@every_case
def test_json_round_trip(entry):
    settings = entry.model().get_params().values()
    if not all(isinstance(v, str | int | float | list | tuple | dict | None) for v in settings):
        with pytest.raises(TypeError, match="pickle"):
            skqsd.to_json(entry.fitted)
        return
    twin = skqsd.from_json(skqsd.to_json(entry.fitted))
    assert twin.get_params() == entry.fitted.get_params()
    assert_array_equal(twin.score_samples(entry.y), entry.fitted.score_samples(entry.y))


def test_labels_zones_gaps_and_classes_survive(with_vix, tmp_path):
    frame = with_vix.tz_localize("America/New_York").set_axis([("a", 1), 7, "$x"], axis=1)
    frame.iloc[5, 0] = np.nan
    model = GARCH(series=0, exog=["$x"], exog_lag={"$x": 1}).set_output(transform="pandas")
    skqsd.save(model.fit(frame[:-5]), tmp_path / "model.json")
    assert skqsd.load(tmp_path / "model.json").transform(frame).equals(model.transform(frame))
    signs = pd.Series(np.where(with_vix["vix"] > 15, "tense", "calm"))
    events = skqsd.BinaryAR().fit(signs)
    assert_array_equal(skqsd.from_json(skqsd.to_json(events)).predict(signs), events.predict(signs))
    assert skqsd.from_json(skqsd.to_json(GARCH(p=2))).p == 2


def test_into_a_new_process_with_an_empty_cache(tmp_path):
    def results(models):
        return [
            np.r_[m.score_samples(y), m.forecast(3, n_paths=50)["variance"]].tolist()
            for m, y in models
        ]

    models = [
        (entry.fitted, entry.y[1200:])
        for entry in FIRSTS
        if type(entry.fitted).__name__ in skqsd.__all__
    ]
    joblib.dump(models, tmp_path / "models.joblib")
    code = """
import joblib, numpy as np
models = joblib.load("models.joblib")
print([np.r_[m.score_samples(y), m.forecast(3, n_paths=50)["variance"]].tolist() for m, y in
models])
"""
    environment = os.environ | {
        "SKQSD_CACHE": str(tmp_path),
        "PYTHONPATH": str(Path(__file__).parents[2]),
    }
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, env=environment, capture_output=True, check=True
    )
    assert json.loads(done.stdout) == results(models)


def modules_in(pickled):
    texts = [arg for _, arg, _ in pickletools.genops(pickled) if isinstance(arg, str)]
    return {text for text in texts if text.startswith(("skqsd", "numba", "llvmlite"))}


@pytest.mark.parametrize("name", [name for name in objects.OBJECTS if name != "names"])
def test_a_new_pickle_names_no_private_module(name):
    assert modules_in(pickle.dumps(objects.OBJECTS[name][0]())) == {"skqsd"}


def test_nor_does_that_of_any_public_class():
    modules = skqsd, skqsd.custom, skqsd.inference, skqsd.plot
    for cls in (getattr(module, name) for module in modules for name in module.__all__):
        if isinstance(cls, type):
            assert modules_in(pickle.dumps(cls.__new__(cls))) == {"skqsd"}, cls


@pytest.mark.parametrize("imports", ["distributed, skqsd", "skqsd, distributed"])
def test_nor_does_that_of_an_error_once_dask_is_imported(imports):
    if find_spec("distributed") is None:
        pytest.skip("Dask is not installed")
    code = f"""
import {imports}, pickle, sys
sys.stdout.buffer.write(pickle.dumps(skqsd.custom.TraceError("no")))
"""
    root = Path(__file__).parents[2]
    done = subprocess.run([sys.executable, "-c", code], cwd=root, capture_output=True, check=True)
    assert modules_in(done.stdout) == {"skqsd"}
    error = pickle.loads(done.stdout)
    assert type(error) is skqsd.custom.TraceError and error.args == ("no",)


class OwnError(skqsd.custom.TraceError):
    pass


def test_a_users_error_keeps_its_class():
    assert type(pickle.loads(pickle.dumps(OwnError("no")))) is OwnError


def test_a_param_keeps_its_role():
    param = skqsd.custom.Param(0.1, low=0, role="news")
    twin = pickle.loads(pickle.dumps(param))
    assert twin == param != skqsd.custom.Param(0.1, low=0) and twin.role is param.role


class Subclass(GARCH):
    pass


def test_a_users_subclass_keeps_its_class(returns):
    twin = pickle.loads(pickle.dumps(Subclass().fit(returns)))
    assert type(twin) is Subclass and twin.converged_


def test_old_files_gain_the_new_hyperparameters():
    folder = golden.FOLDER / "format1"
    pickled = pickle.loads((folder / "GARCH.pkl").read_bytes())
    for model in (pickled, skqsd.load(folder / "GARCH.json")):
        assert vars(GARCH(series="y")).items() <= vars(model).items()
        assert skqsd.from_json(skqsd.to_json(model)).loglik_ == model.loglik_


def test_newer_and_damaged_files_get_a_clear_error(returns):
    model = GARCH().fit(returns)
    text = skqsd.to_json(model)
    for bad, reason in (
        (text.replace(f'"format": {golden.FORMAT}', '"format": 99'), "Upgrade skqsd"),
        (text[:-100], "damaged"),
        (text.replace('"GARCH"', '"os.system"'), "damaged"),
        (text.replace(", 0.8", ", 0.7", 1), "checksum"),
        ("[1, 2]", "not a saved skqsd model"),
        (pickle.dumps(model), "not a saved skqsd model"),
    ):
        with pytest.raises(ValueError, match=reason):
            skqsd.from_json(bad)
    with pytest.raises(ValueError, match="Upgrade skqsd"):
        GARCH().__setstate__(model.__getstate__() | {"format": 99})
