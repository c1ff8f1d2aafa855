"""What released commits saved opens with the same outputs, and goes on as it would have."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest

import skqsd

from .jobs import FOLDER, JOBS, READERS, RESULTS, STAGES, plain, stages

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # these jobs are untidy on purpose

FILES = sorted(path for path in FOLDER.glob("*/jobs/*") if path.suffix in (".pkl", ".json"))
SAME = {"rel": 1e-8, "abs": 1e-10}
SAME_OPTIMUM = {"rel": 1e-3, "abs": 1e-4}  # a later search may stop elsewhere on the same summit
# The refits of these jobs were recorded with alpha + beta above 1, which no estimate now has.
EXPLODED = {"Panel-long", *(name for name in JOBS if name.startswith("time-"))}


def files_of(names, folder="format"):
    paths = [path for path in FILES if path.stem in names and path.parts[-3].startswith(folder)]
    return pytest.mark.parametrize("path", paths, ids=[f"{p.parts[-3]}/{p.name}" for p in paths])


def opened(path):
    if path.suffix == ".json":
        return skqsd.load(path)
    if b"pandas" in path.read_bytes() and int(pd.__version__.split(".")[0]) < 3:
        pytest.skip("this file holds frames of pandas 3, which earlier releases cannot read")
    return pickle.loads(path.read_bytes())


def recorded(path):
    return json.loads(path.with_suffix(".expected").read_text())


def differences(found, expected, tolerance, where, skip_blanks=False):
    """Yield a line for each place where a value is not the recorded one."""
    if isinstance(expected, dict) and isinstance(found, dict) and found.keys() == expected.keys():
        for key, item in expected.items():
            yield from differences(found[key], item, tolerance, f"{where}.{key}", skip_blanks)
    elif isinstance(expected, list) and isinstance(found, list) and len(found) == len(expected):
        for i, item in enumerate(expected):
            yield from differences(found[i], item, tolerance, f"{where}[{i}]", skip_blanks)
    elif expected is None and skip_blanks:
        return
    elif found != (pytest.approx(expected, **tolerance) if type(expected) is float else expected):
        yield f"{where}: {found!r}, recorded as {expected!r}"


def where_right(output, name):
    """Leave out what the releases got wrong: a stale series' forecast, and zones not Basel's.

    Nor did they name a panel's dates, or have a planner's scores.
    """
    if (
        name.startswith("forecast")
        and isinstance(output, dict)
        and len(output.get("names", ())) > 1
    ):
        output = output | {"names": [None if own == "ds" else own for own in output["names"]]}
    if name in ("scores", "between") and "skill" in output["columns"]:
        return output | {key: output[key][:-4] for key in ("columns", "values")}
    if name.startswith("forecast") and isinstance(output, dict) and "columns" in output:
        rows = [i for i, key in enumerate(output["index"]) if np.ravel(key)[0] != "stale"]
        values = [[column[i] for i in rows] for column in output["values"]]
        return output | {"index": [output["index"][i] for i in rows], "values": values}
    if name == "summary" and "zone" in output["columns"]:
        pairs = zip(output["columns"], output["values"], strict=True)
        return output | {"columns": None, "values": {k: own for k, own in pairs if k != "zone"}}
    return output


def changes(model, job, outputs, stage):
    tolerance, lines = SAME_OPTIMUM if stage == "refitted" else SAME, []
    for name, expected in outputs.items():
        found = plain(READERS[name](model, job))
        if name != "summary":
            found, expected = where_right(found, name), where_right(expected, name)
        simulated = name == "forecast moments"  # a later release may have a closed form for them
        lines += list(differences(found, expected, tolerance, f"{stage}: {name}", simulated))[:3]
    return lines


@files_of(JOBS)
def test_a_saved_job_gives_its_outputs_then_updates_and_refits_as_it_did(path):
    model, job, expected = opened(path), JOBS[path.stem], recorded(path)
    reached = []
    for stage in stages(model, job):
        if (path.stem, stage) == ("seasons-absent-days", "refitted"):
            expected[stage] = {}  # from its next fit on, the seasons follow the dates
        if stage == "refitted" and path.parts[-3] == "format2" and path.stem in EXPLODED:
            assert np.nanmax(model.params_["alpha"] + model.params_["beta"]) < 1
            expected[stage] = {}
        if (path.stem, stage) == ("Panel-AutoStructural", "refitted"):  # which takes new members
            anew = skqsd.Panel(skqsd.AutoStructural(4)).fit(model.history_)
            pd.testing.assert_frame_equal(model.forecast(3), anew.forecast(3), rtol=1e-4)
            expected[stage] = {}
        lines = changes(model, job, expected.get(stage, {}), stage)
        assert not lines, "\n".join(lines)
        reached.append(stage)
    assert reached == STAGES


JSON_FILES = sorted(FOLDER.glob("*/*.json")) + [path for path in FILES if path.suffix == ".json"]


def reordered(text, order):
    """Rewrite JSON with every object's keys in another order."""
    return json.dumps(json.loads(text, object_pairs_hook=lambda pairs: dict(order(pairs))))


@pytest.mark.parametrize("path", JSON_FILES, ids=[str(p.relative_to(FOLDER)) for p in JSON_FILES])
def test_the_order_of_a_files_keys_does_not_matter(path):
    def outputs(model):
        names = "params_", "pooled_params_", "weights_", "correlation_", "loglik_"
        return {name: plain(getattr(model, name, None)) for name in names}

    expected = outputs(skqsd.load(path))
    for order in (sorted, reversed):
        assert outputs(skqsd.from_json(reordered(path.read_text(), order))) == expected


@files_of(JOBS)
def test_a_saved_job_can_be_saved_again(path):
    model, job, expected = opened(path), JOBS[path.stem], recorded(path)
    if path.suffix == ".json":
        twin = skqsd.from_json(skqsd.to_json(model))
    else:
        twin = pickle.loads(pickle.dumps(model))
    stage = "updated" if "updated" in expected else "opened"
    lines = changes(
        twin.update(job.new) if stage == "updated" else twin, job, expected[stage], stage
    )
    assert not lines, "\n".join(lines)


@files_of([name for name in JOBS if name.startswith("time-")], "format2")
def test_a_saved_clock_still_refuses_rows_that_it_has_seen(path):
    job = JOBS[path.stem]
    model = opened(path).update(job.new)
    with pytest.raises(ValueError, match="seen"):
        model.update(job.new[-2:])


@files_of(RESULTS)
def test_a_saved_result_gives_its_outputs(path):
    thing, readers, expected = opened(path), RESULTS[path.stem].readers, recorded(path)
    found = {name: where_right(plain(readers[name](thing)), name) for name in expected}
    expected = {name: where_right(output, name) for name, output in expected.items()}
    lines = list(differences(found, expected, SAME, path.stem))
    assert expected and not lines, "\n".join(lines)


@pytest.mark.parametrize("version", [1, 2])
def test_every_job_has_its_files(version):
    names = {name for name, job in (JOBS | RESULTS).items() if job.since <= version}
    assert names == {path.stem for path in FILES if path.parts[-3] == f"format{version}"}
