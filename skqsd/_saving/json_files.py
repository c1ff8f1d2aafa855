"""Models as JSON. Loading looks a class up in a fixed table, and runs nothing from the file."""

import hashlib
import json
import math
import os
from inspect import signature
from typing import Any, BinaryIO

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.metadata_routing import MetadataRequest

from .._estimators.base import ObservationDriven
from .._estimators.volatility import SHARED_SHAPE
from .._rows.calendar import Calendar, stored
from .._rows.table import as_sliceable
from .._utils import saved
from .._utils.files import write_whole
from .._version import __version__
from .pickles import MODELS
from .plain import offset_from_plain, offset_to_plain, packed, unpacked

MAX_BYTES = 2 * 10**9  # 100,000 series of 100 rows take 0.5 to 1.2 GB
_MARK = "skqsd model"
_NO_ARGUMENTS = (
    "_sklearn_output_config",
    "_metadata_request",
    SHARED_SHAPE,
    "n_features_in_",
    "feature_names_in_",
)
_ROUTED = ("fit", "predict", "predict_proba", "score", "transform")


def _encode(value: Any) -> Any:
    """Return JSON's own types. Anything else becomes an object whose one key starts with $."""
    if isinstance(value, np.number | np.bool_ | np.str_):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"$float": repr(value)}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, dict | pd.Series):
        if all(isinstance(key, str) and not key.startswith("$") for key, _ in value.items()):
            return {key: _encode(item) for key, item in value.items()}
        return _in_order(value)
    if isinstance(value, tuple):
        return {"$tuple": [_encode(item) for item in value]}
    if isinstance(value, list | range) or hasattr(value, "to_list"):
        return [_encode(item) for item in value]
    if type(value) in MODELS.values():
        return {"$estimator": _described(value)}
    if hasattr(value, "columns"):
        value = as_sliceable(value)
        levels = map(value.index.get_level_values, range(value.index.nlevels))
        index = [_column(level.name, level) for level in levels]
        columns = [_column(name, pd.Index(column)) for name, column in value.items()]
        return {"$frame": _encode({"index": index, "columns": columns})}
    if isinstance(value, Exception):
        return {"$error": str(value)}
    if isinstance(value, pd.Timestamp) or value is pd.NaT:
        return {"$timestamp": value.isoformat()}
    if isinstance(value, pd.Period):
        return {"$period": [str(value.start_time), offset_to_plain(value.freq)]}
    if isinstance(value, pd.offsets.BaseOffset) and (offset := offset_to_plain(value)):
        return {"$offset": offset}
    if isinstance(value, MetadataRequest):
        return {"$routing": {method: getattr(value, method).requests for method in _ROUTED}}
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufUOM":
        flat = (value.view(np.int64) if value.dtype.kind == "M" else value).ravel().tolist()
        items = [None if item != item else _encode(item) for item in flat]
        return {"$array": {"dtype": value.dtype.str, "shape": list(value.shape), "values": items}}
    raise TypeError(
        f"JSON cannot hold {value!r}. It takes built-in models whose settings are numbers and "
        "text; save this one with pickle or joblib."
    )


def _in_order(value: Any) -> Any:
    """Encode a value, and a dict as a list of pairs, since a tool may sort an object's keys."""
    if isinstance(value, dict | pd.Series):
        return {"$pairs": [[_in_order(key), _in_order(item)] for key, item in value.items()]}
    return _encode(value)


def _routing(requests: dict[str, dict[str, Any]]) -> MetadataRequest:
    routing = MetadataRequest("saved model")
    for method in _ROUTED:
        for name, alias in requests[method].items():
            getattr(routing, method).add_request(param=name, alias=alias)
    return routing


def _array(dtype: str, shape: list[int], values: list[Any]) -> Any:
    kind = np.dtype(dtype)
    if kind.kind not in "biufUOM" or kind.itemsize > 40_000:
        raise ValueError(f"arrays of type {dtype} are not allowed")
    _check_size(kind.itemsize * len(values))
    flat = np.array(values, np.int64).view(kind) if kind.kind == "M" else np.array(values, kind)
    return flat.reshape(shape)


def _column(name: Any, cells: pd.Index) -> dict[str, Any]:
    """Describe a column or an index level. Dates of any type become times with a calendar."""
    if cells.inferred_type in ("date", "datetime"):
        cells = pd.DatetimeIndex(cells)
    if isinstance(cells, pd.DatetimeIndex | pd.PeriodIndex):
        times, (kind, zone, offset, *_) = stored(cells)
        return {"name": name, "values": times, "calendar": [kind, zone, offset_to_plain(offset)]}
    plain_type = isinstance(cells.dtype, np.dtype) and cells.dtype.kind != "O"
    values = cells.to_numpy() if plain_type else cells.to_numpy(object, na_value=None).tolist()
    return {"name": name, "values": values}


def _cells(name: Any, values: Any, calendar: Any = None) -> pd.Index:
    if calendar is not None:
        kind, zone, offset = calendar
        values = Calendar(kind, zone, offset_from_plain(offset)).as_index(values)
    return pd.Index(values, name=name, tupleize_cols=False)


def _frame(index: list[Any], columns: list[Any]) -> pd.DataFrame:
    levels = [_cells(**level) for level in index]
    labels = levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)
    return pd.DataFrame({column["name"]: _cells(**column).array for column in columns}, labels)


def _described(estimator: Any) -> Any:
    state = estimator.__getstate__()
    attributes = {name: _in_order(value) for name, value in state["attributes"].items()}
    fit = state["fit"] and {"$fit": _encode(packed(state["fit"]))}
    return {"class": type(estimator).__name__, "attributes": attributes, "fit": fit}


def _estimator(content: dict[str, Any], version: int) -> Any:
    cls: Any = MODELS[content["class"]]
    estimator = cls.__new__(cls)
    known = {*signature(cls).parameters, *getattr(cls, "__dataclass_fields__", ()), *_NO_ARGUMENTS}
    if unknown := content["attributes"].keys() - known:
        raise KeyError(*sorted(unknown))
    estimator.__setstate__(content | {"format": version})
    if content["fit"] is not None and isinstance(estimator, ObservationDriven):
        _ = estimator.params_  # this refuses an estimate that does not suit the settings
    return estimator


_DECODERS: dict[str, Any] = {
    "$float": float,
    "$pairs": dict,
    "$routing": _routing,
    "$tuple": tuple,
    "$timestamp": pd.Timestamp,
    "$period": lambda parts: pd.Period(parts[0], offset_from_plain(parts[1])),
    "$offset": offset_from_plain,
    "$array": lambda parts: _array(**parts),
    "$error": ValueError,
    "$fit": unpacked,
    "$frame": lambda parts: _frame(**parts),
}


def _decode(value: Any, version: int) -> Any:
    if isinstance(value, list):
        return [_decode(item, version) for item in value]
    if not isinstance(value, dict):
        return value
    decoded = {key: _decode(item, version) for key, item in value.items()}
    if (tag := next(iter(decoded), "")) == "$estimator":
        return _estimator(decoded[tag], version)
    return _DECODERS[tag](decoded[tag]) if tag.startswith("$") else decoded


def _checksum(model: Any) -> str:
    return hashlib.sha256(
        json.dumps(model, sort_keys=True, separators=(",", ":")).encode()
    ).hexdigest()


def _check_size(n_bytes: int) -> None:
    if n_bytes > MAX_BYTES:
        raise ValueError(
            f"{n_bytes:,} bytes are above the limit of {MAX_BYTES / 1e9:g} GB for a model saved as "
            "JSON. Use pickle or joblib for a larger model, or split a panel."
        )


def to_json(model: BaseEstimator) -> str:
    """Return a built-in model, fitted or not, with its rows as JSON text of at most 2 GB.

    Examples
    --------
    >>> import skqsd
    >>> model = skqsd.GARCH().fit(skqsd.datasets.load_sp500())
    >>> skqsd.from_json(skqsd.to_json(model)).forecast(5).equals(model.forecast(5))
    True
    """
    if type(model) not in MODELS.values():
        raise TypeError(
            f"JSON takes skqsd's built-in models, not {type(model).__name__}. Use pickle or joblib."
        )
    content = _described(model)
    head = {"kind": _MARK, "format": saved.FORMAT, "written_by": __version__}
    text = json.dumps(head | {"sha256": _checksum(content), "model": content}, allow_nan=False)
    _check_size(len(text))
    return text


def from_json(text: str | bytes) -> Any:
    """Return the model that `to_json` described. Raise if it is damaged, newer or over 2 GB."""
    _check_size(len(text))
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"This is not a saved skqsd model, or it is damaged: {error}.") from None
    if not isinstance(document, dict) or document.get("kind") != _MARK:
        raise ValueError(f'This JSON is not a saved skqsd model: it lacks "kind": "{_MARK}".')
    saved.check_format(document.get("format"))
    if document.get("sha256") != _checksum(document.get("model")):
        raise ValueError(
            "This saved model is damaged: its checksum is wrong. Restore it from a copy."
        )
    with saved.reading():
        return _estimator(_decode(document["model"], document["format"]), document["format"])


def save(model: BaseEstimator, path: str | os.PathLike[str]) -> None:
    """Write `to_json` to a file. A failure or a power cut leaves any earlier file as it was."""
    write_whole(path, to_json(model))


def load(path: str | os.PathLike[str]) -> Any:
    """Read a file that `save` wrote, of at most 2 GB. Unlike a pickle, it cannot run code."""
    with open(os.fspath(path), "rb") as file:
        _check_size(size := os.fstat(file.fileno()).st_size)
        if size:  # a pipe has none, and can be read only once
            _check_mark(file)
        return from_json(file.read(size or MAX_BYTES + 1))


def _check_mark(file: BinaryIO) -> None:
    """Refuse a file that nowhere says it is a model, holding little of it at a time."""
    mark, text = f'"{_MARK}"'.encode(), b""
    while mark not in text:
        if not (block := file.read(2**20)):
            raise ValueError(f'This is not a saved skqsd model, or is damaged: no "{_MARK}" in it.')
        text = text[-len(mark) :] + block.replace(b"\0", b"")  # UTF-16 pads ASCII with zeros
    file.seek(0)
