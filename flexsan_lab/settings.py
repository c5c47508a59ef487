"""Validated settings from YAML, with errors that name the file, the field and the cure."""

import difflib
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any, TypeVar

import yaml
from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationError, ValidationInfo, model_validator

from flexsan_lab.errors import InputError
from flexsan_lab.readers.text import read_text


class Settings(BaseModel):
    """Immutable, finite, and closed to unknown keys. The letter case of a key does not matter."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if data is None:
            return {}
        if not isinstance(data, Mapping):
            return data
        folded = {str(key).strip().lower(): value for key, value in data.items()}
        for key in folded:
            if key not in cls.model_fields:
                near = difflib.get_close_matches(key, cls.model_fields, n=1)
                cure = f"did you mean '{near[0]}'?" if near else f"use one of {', '.join(cls.model_fields)}"
                raise ValueError(f"unknown key '{key}'; {cure}")
        return folded


S = TypeVar("S", bound=BaseModel)


def _beside_source(name: str, info: ValidationInfo, exists: Callable[[Path], bool] = os.path.isfile) -> str:
    """A file that lies beside the YAML file naming it is found from any working folder."""
    if isinstance(info.context, Path) and exists(beside := info.context.parent / name):
        return os.path.abspath(beside)
    return name


FileName = Annotated[str, AfterValidator(_beside_source)]
FileOrFolderName = Annotated[str, AfterValidator(lambda name, info: _beside_source(name, info, os.path.exists))]


class _Loader(yaml.SafeLoader):
    """Refuses a repeated key, and keeps digits with a leading zero (an MNC, a key) as text instead of octal."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value.lower() in seen:
                    raise yaml.MarkedYAMLError(problem=f"'{key.value}' is given twice", problem_mark=key.start_mark)
                seen.add(key.value.lower())
        return super().construct_mapping(node, deep)

    def construct_digits(self, node: yaml.ScalarNode) -> int | str:
        padded = len(node.value) > 1 and node.value.startswith("0") and node.value.isdigit()
        return node.value if padded else self.construct_yaml_int(node)


_Loader.add_constructor("tag:yaml.org,2002:int", _Loader.construct_digits)


def read_yaml(path: Path) -> dict[str, Any]:
    try:
        data = yaml.load(read_text(path), _Loader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"{path}{line}: {error.problem}. Correct the YAML; indent with spaces.") from None
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        raise InputError(str(error) if isinstance(error, InputError) else f"{path}: not YAML: {error}") from None
    if not isinstance(data, dict):
        found = "nothing; write {} to mean the defaults" if data is None else "something else"
        raise InputError(f"{path}: expected 'key: value' lines at the top level, and found {found}")
    return data


def validate(kind: type[S], data: Any, source: object) -> S:
    """`source` is the file or option that the message blames."""
    try:
        return kind.model_validate(data, context=source)
    except ValidationError as error:
        raise InputError("\n".join(f"{source}: {_explain(problem)}" for problem in error.errors()[:10])) from None


def _explain(problem: Mapping[str, Any]) -> str:
    field = ".".join(str(part) for part in problem["loc"])
    message = problem["msg"].removeprefix("Value error, ")
    given = problem.get("input")
    if problem["type"] != "value_error" and isinstance(given, str | int | float):
        message += f" (got {given!r})"
        if problem["type"] == "float_parsing" and "," in str(given):
            message += "; write decimals with a point"
    return f"{field}: {message}" if field else message
