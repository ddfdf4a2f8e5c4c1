"""How options are declared and checked."""

import os
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Literal, TypeVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from spark_geostat.base import InputError
from spark_geostat.base.errors import unknown_option

T = TypeVar("T", bound="Options")


def as_list(value: Any) -> Any:
    """Take "1,2" and 1 for lists, as the command line gives them."""
    if isinstance(value, str):
        return [part.strip() for part in value.split(",")]
    return list(value) if isinstance(value, Iterable) else [value]


def _repeated(value: Any) -> Any:
    return [_text(each) for each in (value if isinstance(value, list | tuple) else [value])]


def _text(value: Any) -> Any:
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return str(value) if isinstance(value, int | float) and not isinstance(value, bool) else value


def _number_if_one(value: Any) -> Any:
    try:
        return float(value)
    except (TypeError, ValueError):
        return value


def _one_or_each(value: Any) -> Any:
    values = as_list(value)
    return values[0] if len(values) == 1 else values


def _codes(value: Any) -> Any:
    codes = tuple(map(_number_if_one, [value] if isinstance(value, str) else as_list(value)))
    return codes[0] if len(codes) == 1 else codes


def _time_texts(value: Any) -> Any:
    """The first time, the last and the step as text. An array or an index lists every time."""
    parts = as_list(value)
    if hasattr(value, "dtype") and getattr(value, "shape", None) and len(value):
        import numpy as np

        parts = list(np.asarray(value))
        steps = np.diff(np.asarray(value))
        if len(steps):
            steps = (
                steps.astype("timedelta64[us]").astype(object) if steps.dtype.kind == "m" else steps
            )
            if any(abs(each - steps[0]) > 1e-9 * abs(steps[0]) for each in steps):
                raise ValueError("be evenly spaced; give other times as a column of the targets")
        parts = [parts[0], parts[-1], *(steps[:1] if len(steps) else [1])]
    if not 1 <= len(parts) <= 3:
        raise ValueError("be the first time, the last, and perhaps a step")
    return [
        f"{each.total_seconds():.15g}s" if hasattr(each, "total_seconds") else str(each)
        for each in parts
    ]


def _finite(value: float | str) -> float | str:
    if value in ("nan", "inf", "-inf"):
        raise ValueError("be a finite number")
    return value


def _distinct(values: tuple[float, ...]) -> tuple[float, ...]:
    return tuple(dict.fromkeys(values))


TransformName = Literal["none", "log", "normal-score"]
TransformChoice = Literal["none", "log", "normal-score", "auto"]
TrendName = Literal["none", "linear", "quadratic"]
Positive = Annotated[float, Field(gt=0, lt=1e100)]
Text = Annotated[str, BeforeValidator(_text)]
Numbers = Annotated[tuple[float, ...], BeforeValidator(as_list)]
Shares = Annotated[
    tuple[Annotated[float, Field(gt=0, lt=1)], ...],
    BeforeValidator(as_list),
    AfterValidator(_distinct),
]
Limits = Annotated[Numbers, AfterValidator(_distinct)]
OneOrEach = Annotated[float | tuple[float, ...], BeforeValidator(_one_or_each)]
"""A number, or one for each variable."""
Codes = Annotated[float | str | tuple[float | str, ...], BeforeValidator(_codes)]
Sizes = Annotated[tuple[Positive, ...], BeforeValidator(as_list)]
TimeSpan = Annotated[tuple[str, ...], BeforeValidator(_time_texts)]
OneTime = Annotated[str, BeforeValidator(str)]
Texts = Annotated[tuple[str, ...], BeforeValidator(_repeated)]
"""An option that may be repeated."""
NumberOrName = Annotated[float | Text, BeforeValidator(_number_if_one), AfterValidator(_finite)]
NumberOrColumn = Annotated[Annotated[float, Field(ge=0)] | str, BeforeValidator(_number_if_one)]


def option(default: Any, description: str, metavar: str = "", **constraints: Any) -> Any:
    return Field(
        default, description=description, json_schema_extra={"metavar": metavar}, **constraints
    )


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


class Unstated(str):
    """A keyword's default, where stating that same word would mean something else."""


class Options(BaseModel):
    """A group of options. Each command's options are made of several groups, by inheritance."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @classmethod
    def of(cls: type[T], given: Mapping[str, Any]) -> T:
        """Check what a user gave. None stands for the default."""
        try:
            options = cls(**{name: value for name, value in given.items() if value is not None})
        except ValidationError as error:
            raise InputError(_explained(error, cls)) from None
        for group in (each for each in reversed(cls.__mro__) if "check" in vars(each)):
            vars(group)["check"](options)
        return options

    @classmethod
    def among(cls: type[T], arguments: Mapping[str, object]) -> T:
        """Check those of a function's arguments that are options of this kind."""
        own = {name: arguments.get(name) for name in cls.model_fields}
        return cls.of({k: v for k, v in own.items() if not isinstance(v, Unstated)})

    def check(self) -> None:
        """Refuse combinations that make no sense. That of every inherited group is called too."""

    def given(self, name: str) -> bool:
        """Whether there is such an option, and it differs from its default."""
        stated = self.stated()
        return name in stated and bool(stated[name] != type(self).model_fields[name].default)

    def refuse(self, names: Iterable[str], reason: str) -> None:
        """An option that would have no effect is an error, since its user expects one."""
        for name in names:
            if self.given(name):
                raise InputError(f"{flag(name)} has no use {reason}. Leave it out.")

    def stated(self) -> dict[str, Any]:
        """The options that were given, by name."""
        return {name: value for name, value in self if name in self.model_fields_set}

    def narrowed(self, kind: type[T], **changes: object) -> T:
        """The options that belong to one of these options' groups, checked anew with `changes`."""
        assert isinstance(self, kind), f"{type(self).__name__} has no group {kind.__name__}"
        return kind.of({k: v for k, v in self.stated().items() if k in kind.model_fields} | changes)

    def replaced(self: T, **changes: object) -> T:
        """These options with some changes, checked anew. None restores a default."""
        return self.narrowed(type(self), **changes)


def _explained(error: ValidationError, kind: type[Options]) -> str:
    first = error.errors()[0]
    name = str(first["loc"][0])
    if first["type"] == "extra_forbidden":
        return unknown_option(name, kind.model_fields)
    if first["type"] == "missing":
        return f"{flag(name)} is needed. {kind.model_fields[name].description}"
    wishes = (
        each["msg"].removeprefix("Input should ").removeprefix("Value error, ")
        for each in error.errors()
        if each["loc"][0] == name
    )
    wish = " or ".join(dict.fromkeys(each.split(", unable")[0] for each in wishes))
    return f"{flag(name)} cannot be {first['input']!r:.60}: it should {wish}."
