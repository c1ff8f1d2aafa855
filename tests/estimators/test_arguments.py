"""A class takes no argument that could never act on it."""

import pickle

import pytest
from sklearn.base import clone

import skqsd

from ..saving import golden

ABSENT = {
    "AcceleratedLocation": ["stationary"],
    "BinaryAR": ["innovations"],
    "CAViaR": ["method", "variance_function", "innovations"],
    "FIGARCH": ["invertible"],
    "GARCHMIDAS": ["targeting", "ngqmle_df"],
    "INAR": ["innovations"],
    "INGARCH": ["innovations"],
    "QSDStructural": ["stationary"],
    "RealizedGARCH": ["variance_function", "ngqmle_df"],
    "ShortfallGAS": ["method", "variance_function", "innovations"],
    "SwitchingGARCH": ["targeting", "variance_function", "ngqmle_df"],
}


@pytest.mark.parametrize("name", ABSENT)
def test_an_argument_that_cannot_act_is_refused(name):
    cls = getattr(skqsd, name)
    for argument in ABSENT[name]:
        assert argument not in cls().get_params()
        with pytest.raises(TypeError, match=argument):
            cls(**{argument: None})


@pytest.mark.parametrize("name", ABSENT)
def test_a_file_that_holds_one_can_be_refitted_and_saved_again(name):
    for path in golden.FOLDER.glob(f"*/{name}.json"):
        for model in skqsd.load(path), pickle.loads(path.with_suffix(".pkl").read_bytes()):
            assert clone(model).get_params() == model.get_params()
            held = model.set_params(fixed=model.params_).refit()
            assert skqsd.from_json(skqsd.to_json(held)).params_.equals(held.params_)


def test_stationary_is_refused_by_a_form_that_has_no_such_condition(returns):
    with pytest.raises(ValueError, match="no condition"):
        skqsd.CAViaR(form="adaptive", stationary=True).fit(returns)
