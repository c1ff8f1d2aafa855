"""The base of a model's parts, such as its density, its loss or its method."""

from dataclasses import dataclass, field
from typing import dataclass_transform


@dataclass_transform(frozen_default=True, field_specifiers=(field,))
class Frozen:
    """Every subclass becomes a frozen dataclass, so that equal ones share compiled code."""

    def __init_subclass__(cls) -> None:
        dataclass(frozen=True)(cls)
