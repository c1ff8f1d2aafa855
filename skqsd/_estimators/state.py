"""A fitted model as plain data, which is what both pickles and JSON files hold.

Only what was given and what was estimated is kept. States and compiled code are worked out again
on first use, so the engine can change without the format changing.
"""

from __future__ import annotations

import zlib
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._model.sample import Units
from .dates import Clock
from .design import Block, Covariate, Design
from .setup import Setup
from .timeline import Timeline
from .training import Record, Training, essential

FORMAT = 1


def check_format(version: Any) -> None:
    """Refuse a saved model that this release cannot read."""
    if not isinstance(version, int) or isinstance(version, bool) or version < 1:
        raise ValueError(f"This saved model is damaged: its format version is {version!r}.")
    if version > FORMAT:
        raise ValueError(
            f"This model was saved in format version {version} by a newer skqsd, and this one "
            f"reads up to version {FORMAT}. Upgrade skqsd."
        )


def _checksum(data: Mapping[str, Any]) -> int:
    """Return a checksum of the numbers that decide a fit's outputs."""
    values = data["estimate"]["values"]
    parts = [[values[name] for name in sorted(values)], *(data["units"][k] for k in Units._fields)]
    parts += [
        data[k][part] for k in ("training", "updates") if data[k] for part in ("y", "columns")
    ]
    total = 0
    for part in parts:
        numbers = np.ascontiguousarray(part, "<f8").ravel()
        if not np.isfinite(numbers).all():  # NaN has many bit patterns
            numbers = np.nan_to_num(numbers, nan=1e300)
        total = zlib.crc32(numbers.data, total)
    return total


def to_plain(timeline: Timeline) -> dict[str, Any]:
    """Return a fit as dicts, lists, numbers, strings and arrays."""
    training, added = timeline.training, timeline.added
    record, names = training.record, training.parameter_names
    kept = record._replace(
        values=essential(record.values, names),
        steps={step: essential(values, names) for step, values in record.steps.items()},
    )
    data = {
        "settings": dict(training.settings),
        "parameters": list(names),
        "design": vars(training.design)
        | {"covariates": [c._asdict() for c in training.design.covariates]},
        "clock": training.clock and training.clock._asdict(),
        "units": training.units._asdict(),
        "estimate": kept._asdict(),
        "training": training.block._asdict(),
        "updates": added and added._asdict(),
    }
    return data | {"checksum": _checksum(data)}


def from_plain(
    data: Mapping[str, Any], make_setup: Callable[[Mapping[str, Any]], Setup]
) -> Timeline:
    """Return the fit that `to_plain` described."""
    try:
        if data["checksum"] != _checksum(data):
            raise ValueError("its checksum is wrong")
        design, settings = dict(data["design"]), data["settings"]
        design["covariates"] = tuple(Covariate(**c) for c in design["covariates"])
        training = Training(
            settings,
            lambda: make_setup(settings),
            Design(**design),
            _block(data["training"], len(design["columns"])),
            data["clock"] and Clock(**data["clock"]),
            Units(**data["units"]),
            Record(**data["estimate"]),
        )
        training.parameter_names = list(data["parameters"])
        updates = [_block(data["updates"], len(design["columns"]))] if data["updates"] else []
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise ValueError(
            f"This saved model is damaged: {error!r}. Restore it, or fit it again."
        ) from error
    return Timeline(training, updates)


def _block(data: Mapping[str, Any], n_columns: int) -> Block:
    block = Block(**data)
    n = len(data["y"])
    if np.shape(block.columns) != (n_columns, n) or (
        block.times is not None and len(block.times) != n
    ):
        raise ValueError("its series, covariates and times differ in length")
    return block
