"""Layers the three sources of configuration."""

import re
import tomllib
from codecs import BOM_UTF16_BE, BOM_UTF16_LE
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import msgspec
from msgspec import Struct
from msgspec.structs import fields

from admitd.config.mistakes import not_a_setting, suggestion, wrong_value
from admitd.config.model import Config
from admitd.config.resources import SETTINGS
from admitd.core.errors import InputError

FILE_VARIABLE = "ADMITD_CONFIG"
# Kubernetes gives every pod such variables for each Service, and one is likely to be called admitd.
_NOT_SETTINGS = re.compile(rf"{FILE_VARIABLE}|.*_SERVICE_(HOST|PORT.*)|.*_PORT_\d+_.*")
_DURATIONS = {"keep_journal", "keep_request_ids"} | {
    name for name, setting in SETTINGS.items() if setting.metavar == "DURATION"
}
_NUMBER = re.compile(r"-?(\d+\.?\d*|\.\d+)")
_TOO_DEEP = "its arrays or tables are nested too deeply"


def load(file: str | None, environment: Mapping[str, str], flags: Mapping[str, Any]) -> Config:
    """`flags` is keyed by dotted setting name; a value of None means that the flag was not given."""
    file = file or environment.get(FILE_VARIABLE)
    layers = _read_file(Path(file)) if file else {}
    settings = dict(_settings(Config, ""))
    variables = {"ADMITD_" + setting.upper().replace(".", "_"): setting for setting in settings}
    for variable, text in environment.items():
        if variable in variables:
            _set(layers, variables[variable], text)
        elif variable.startswith("ADMITD_") and not _is_kubernetes_variable(variable, text):
            raise InputError(f"{variable} is not a setting{suggestion(variable, variables)}")
    for setting, value in flags.items():
        if value is not None:
            _set(layers, setting, value)
    try:
        return msgspec.convert(layers, Config, strict=False)
    except msgspec.ValidationError as error:
        raise InputError(_explained(str(error), settings)) from None
    except RecursionError:
        raise InputError(f"{file}: {_TOO_DEEP}") from None


def _is_kubernetes_variable(variable: str, text: str) -> bool:
    return bool(_NOT_SETTINGS.fullmatch(variable)) or (
        variable.endswith("_PORT") and text.startswith("tcp://")
    )


def _read_file(path: Path) -> dict[str, Any]:
    try:
        content = path.read_bytes()
        text = content.decode("utf-16" if content.startswith((BOM_UTF16_LE, BOM_UTF16_BE)) else "utf-8-sig")
        return tomllib.loads(re.sub(r"\r+\n?", "\n", text))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}: line {line} is not UTF-8; save the file as UTF-8") from None
    except ValueError as error:  # tomllib's own, or Python's for a number of thousands of digits.
        raise InputError(f"{path} is not valid TOML: {error}") from None
    except RecursionError:
        raise InputError(f"{path}: {_TOO_DEEP}") from None


def _settings(section: type[Struct], path: str) -> Iterator[tuple[str, Any]]:
    for entry in fields(section):
        if isinstance(entry.type, type) and issubclass(entry.type, Struct):
            yield from _settings(entry.type, f"{entry.name}.")
        elif entry.name != "resource":
            yield path + entry.name, entry.type


def _set(layers: dict[str, Any], setting: str, value: Any) -> None:
    section, _, key = setting.rpartition(".")
    table = layers.setdefault(section, {}) if section else layers
    if not isinstance(table, dict):
        raise InputError(f"{section}: it must be a table, written [{section}]")
    table[key] = from_text(key, value)


def from_text(key: str, value: Any) -> Any:
    """In a file, TOML tells a number of seconds from text with a unit. Elsewhere everything is text."""
    return float(value) if key in _DURATIONS and _NUMBER.fullmatch(str(value)) else value


def _explained(problem: str, settings: dict[str, Any]) -> str:
    problem, _, path = problem.partition(" - at `$.")
    path = path.removesuffix("`")
    if unknown := re.fullmatch(r"Object contains unknown field `(.*)`", problem, re.DOTALL):
        return not_a_setting(f"{path}.{unknown[1]}".lstrip("."), settings)
    if path.startswith("resources"):
        return (
            'resources: give a list such as ["gpu-*", "cnc"]; one resource\'s settings go in [resource.NAME]'
        )
    if path.startswith("resource"):
        return "resource: give each resource a table, written [resource.NAME]"
    return f"{path}: {wrong_value(settings.get(path), problem)}"
