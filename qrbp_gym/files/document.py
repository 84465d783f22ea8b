"""Validated descriptions that live in TOML files: vehicles, missions and conditions."""

import contextlib
import difflib
import math
import re
import tomllib
import typing
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self, TypeVar

import numpy as np
import pydantic
import tomli_w

from qrbp_gym.aliases import PathLike
from qrbp_gym.errors import InputError
from qrbp_gym.files.atomic import write_text
from qrbp_gym.files.text import read_text

Number = Annotated[float, pydantic.Field(strict=True, ge=-1e6, le=1e6)]
Positive = Annotated[float, pydantic.Field(strict=True, gt=0, le=1e6)]
Name = Annotated[str, pydantic.Field(min_length=1, max_length=100, pattern=r"^[^\x00-\x1f\x7f]*$")]

_MOST_PROBLEMS_SHOWN = 5


def _rising(ends: tuple[float, float]) -> tuple[float, float]:
    if ends[0] > ends[1]:
        raise ValueError("the low end should come first")
    return ends


End = TypeVar("End")
Range = Annotated[tuple[End, End], pydantic.AfterValidator(_rising)]


def between(low: float, high: float, **field: Any) -> Any:
    """A field that holds a number from `low` to `high`."""
    return pydantic.Field(strict=True, ge=low, le=high, **field)


class Section(pydantic.BaseModel):
    """An immutable table that refuses unknown keys, NaN and infinity."""

    model_config = pydantic.ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    if not TYPE_CHECKING:  # editors keep the signature that pydantic derives from the fields

        def __init__(self, /, **fields):
            with _explained(type(self), type(self).__name__):
                super().__init__(**plain(fields))

        # Pydantic would otherwise call this for each nested table, and lose its place in the file.
        __init__.__pydantic_base_init__ = True

    @classmethod
    def model_validate(cls, obj: Any, **options: Any) -> Self:
        return checked(cls, obj, cls.__name__, **options)

    @classmethod
    def _hint(cls, key: str, value: float, low: float, high: float) -> str:
        """What to add when a key's value is not from `low` to `high`."""
        return ""

    def replace(self, **changes: Any) -> Self:
        """A validated copy with some fields changed."""
        return type(self)(**{**dict(self), **changes})


S = TypeVar("S", bound=Section)


def checked(kind: type[S], content: Any, source: PathLike, **options: Any) -> S:
    """`content` as a `kind`, or else an `InputError` that names `source` and the fields."""
    with _explained(kind, source):
        return super(Section, kind).model_validate(plain(content), **options)


def plain(value: Any) -> Any:
    """With dicts, lists and Python's numbers in place of NumPy's, and of a configuration library's containers."""
    if isinstance(value, Mapping):
        return {key: plain(inner) for key, inner in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Sequence) and not isinstance(value, str | bytes):
        return [plain(inner) for inner in value]
    return value


@contextlib.contextmanager
def _explained(kind: type[Section], source: PathLike) -> Iterator[None]:
    try:
        yield
    except RecursionError:
        raise InputError(f"{source}: its tables are nested too deeply") from None
    except pydantic.ValidationError as error:
        # A misspelt key also shows as a missing one: lead with the misspelling.
        problems = sorted(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
        shown = "; ".join(_describe(kind, problem) for problem in problems[:_MOST_PROBLEMS_SHOWN])
        raise InputError(f"{source}: {shown}") from None


class Document(Section):
    """A `Section` that is a whole file."""

    FORMAT_VERSION: ClassVar[int] = 1

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a TOML file. Whatever is wrong raises `InputError`, naming the file and the field."""
        try:
            content = tomllib.loads(read_text(path))
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise InputError(f"{path}: not valid TOML, or cut off: {error}{_twice(error)}") from None
        if not content:
            raise InputError(f"{path}: the file holds no keys")
        return from_table(cls, {"name": Path(path).stem} | content, path)

    def save(self, path: PathLike) -> None:
        """Write a TOML file that `load` reads back."""
        content = {"format_version": self.FORMAT_VERSION, **self.model_dump(exclude_none=True)}
        write_text(path, tomli_w.dumps(content))


D = TypeVar("D", bound=Document)


def from_table(kind: type[D], table: Mapping[str, Any], source: PathLike) -> D:
    """A document from the keys of its file."""
    content = dict(table)
    check_version(source, content.pop("format_version", 1), kind.FORMAT_VERSION)
    return checked(kind, content, source)


def check_version(path: PathLike, version: object, newest: int) -> None:
    if isinstance(version, bool) or not isinstance(version, int | float) or version < 1 or version % 1:
        raise InputError(f"{path}: format_version must be a whole number from 1, not {version!r}")
    if version > newest:
        raise InputError(f"{path}: format_version {version} is newer than this qrbp-gym reads ({newest}); upgrade it")


def _twice(error: Exception) -> str:
    found = re.search(r"Cannot declare \('([\w-]+)',\) twice", str(error))
    return f"; a table that is repeated takes double brackets, [[{found[1]}]]" if found else ""


def _describe(model: type[Section], problem: Mapping[str, Any]) -> str:
    location = problem["loc"]
    field = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in location).lstrip(".")
    if problem["type"] == "extra_forbidden":
        close = difflib.get_close_matches(str(location[-1]).lower(), _keys_at(model, location[:-1]), n=1)
        return f"{field}: unknown key" + (f" (did you mean {close[0]}?)" if close else "")
    if problem["type"] == "missing":
        return f"{field}: missing"
    table = ".".join(part for part in location if isinstance(part, str))
    if problem["type"] in ("tuple_type", "list_type") and isinstance(problem["input"], dict):
        return f"{field}: should be a list; for one of tables, head each [[{table}]], with double brackets"
    if problem["type"] == "model_type" and isinstance(problem["input"], list) and table:
        return f"{field}: should be one table, headed [{table}] with single brackets"
    message = problem["msg"].removeprefix("Value error, ").replace("Input should", "should")
    if isinstance(problem["input"], str | int | float):
        message += f", not {problem['input']!r:.40}"
    if problem["type"] in ("less_than_equal", "greater_than_equal"):
        message += model._hint(  # noqa: SLF001
            table, problem["input"], problem["ctx"].get("ge", -math.inf), problem["ctx"].get("le", math.inf)
        )
    # A table's own check begins with the key that it blames.
    joint = "." if re.match(r"\w+: ", message) else ": "
    return f"{field}{joint}{message}" if field else message


def _keys_at(model: type[Section], location: tuple[str | int, ...]) -> list[str]:
    for part in location:
        if isinstance(part, str):
            annotation = model.model_fields[part].annotation
            options: tuple[Any, ...] = (annotation, *typing.get_args(annotation))
            model = next(kind for kind in options if hasattr(kind, "model_fields"))
    return list(model.model_fields)
