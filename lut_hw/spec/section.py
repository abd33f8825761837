"""The base of every TOML table that users write, and the wording of its errors."""

import difflib
import tomllib
from collections.abc import Iterable, Mapping
from typing import Any, ClassVar, NamedTuple, Self, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from lut_hw.errors import InputError


class StoredIn(NamedTuple):
    """The context in which a table file's spec is validated.

    Its sources are not made, since a program that is not running now may have registered them.
    """

    version: int


def suggest(word: str, choices: Iterable[str]) -> str:
    """The nearest choice as a question, or else all of them."""
    choices = list(choices)
    nearest = difflib.get_close_matches(word.lower(), choices, n=1, cutoff=0.5)
    return f"Did you mean '{nearest[0]}'?" if nearest else f"Choose from: {', '.join(choices)}."


class Section(BaseModel):
    """Frozen and strictly typed. Unknown keys are refused with the nearest known one."""

    model_config = ConfigDict(frozen=True, strict=True, allow_inf_nan=False)
    # Keys that format version 1 lacks, and the version that first has each. At their defaults they
    # are not written out, so that a spec which does not use them stays in the older version.
    later_keys: ClassVar[Mapping[str, int]] = {}

    @property
    def format_version(self) -> int:
        """The oldest version that can hold it. A section overrides this if a value needs more."""
        return max((self.later_keys.get(key, 1) for key in self.written_keys()), default=1)

    def written_keys(self) -> dict[str, Any]:
        """The keys that are written out, and their values."""
        fields = type(self).model_fields
        return {
            key: value
            for key, value in self
            if key not in self.later_keys or value != fields[key].default
        }

    def with_default(self, **values: Any) -> Self:
        """A copy with values that the user did not state, and that another spec may not need."""
        return self.model_construct(self.model_fields_set - values.keys(), **dict(self) | values)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
        if isinstance(data, dict) and cls.model_config.get("extra") != "allow":
            for key in data:
                if key not in cls.model_fields:
                    raise ValueError(f"unknown key {key!r}. {suggest(str(key), cls.model_fields)}")
        return data


S = TypeVar("S", bound=Section)


def parse_toml(text: str, origin: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{origin} is not valid TOML: {error}. Write key = value, with text in straight "
            "quotes and a point in decimals."
        ) from None


def validate(section: type[S], data: Any, origin: str, context: Any = None) -> S:
    """`data` as a `section`, or an `InputError` with a line for each fault."""
    try:
        return section.model_validate(data, context=context)
    except ValidationError as error:
        faults = [_describe(fault) for fault in error.errors()[:10]]
        raise InputError("\n".join(f"{origin}: {fault}" for fault in faults)) from None


def _describe(fault: Mapping[str, Any]) -> str:
    place = ".".join(str(part + 1 if isinstance(part, int) else part) for part in fault["loc"])
    given = f"{fault['input']!r:.60}"
    if fault["type"] == "value_error":
        text = str(fault["ctx"]["error"])
    elif fault["type"] == "missing":
        text = "is missing. Add it."
    elif fault["type"] == "model_type":
        text = f"should be a table with a [header], not {given}."
    else:
        text = f"{fault['msg'].removeprefix('Input ')}, not {given}."
    return f"{place}: {text}" if place else text
