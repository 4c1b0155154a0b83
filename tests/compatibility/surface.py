"""Lists what a program can depend on, one fact to a line: python -m tests.compatibility.surface"""

import inspect
import json

import click
import msgspec
from click.testing import CliRunner

import admitd
import admitd.theory
from admitd.cli import main
from admitd.config import Config


def facts():
    for module in (admitd, admitd.theory):
        for name in module.__all__:
            yield from _python(f"{module.__name__}.{name}", getattr(module, name))
    yield from _command("admitd", main)
    yield from _settings("setting ", msgspec.to_builtins(Config()))
    yield from _protocol(json.loads(CliRunner().invoke(main, ["schema"]).stdout))


def _python(path, thing):
    yield path
    if inspect.isfunction(thing):
        yield from _arguments(path, thing)
    elif inspect.isclass(thing):
        for base in (admitd.AdmitdError, ValueError, TimeoutError):
            if issubclass(thing, base):
                yield f"{path} is {base.__name__}"
        if issubclass(thing, msgspec.Struct) or inspect.isfunction(thing.__init__):
            yield from _arguments(path, thing)
        for name, member in inspect.getmembers(thing):
            if not name.startswith("_") and not hasattr(OSError, name):
                yield from _python(f"{path}.{name}", member)


def _arguments(path, function):
    for place, argument in enumerate(inspect.signature(function).parameters.values()):
        if argument.kind in (argument.POSITIONAL_OR_KEYWORD, argument.KEYWORD_ONLY):
            yield f"{path} takes {argument.name}="
        if argument.kind in (argument.POSITIONAL_OR_KEYWORD, argument.POSITIONAL_ONLY):
            yield f"{path} takes {argument.name} in place {place}"
        if argument.kind in (argument.VAR_POSITIONAL, argument.VAR_KEYWORD):
            continue
        if argument.default is argument.empty:
            yield f"{path} needs {argument.name}"


def _command(path, command):
    yield path
    places = [parameter for parameter in command.params if isinstance(parameter, click.Argument)]
    yield from (f"{path} takes argument {place}" for place in range(len(places)))
    for option in command.params:
        for flag in option.opts + option.secondary_opts if option not in places else []:
            yield f"{path} {flag}{'' if option.is_flag else ' VALUE'}"
            yield from (f"{path} {flag} {choice}" for choice in getattr(option.type, "choices", []))
    if isinstance(command, click.Group):
        for name in command.list_commands(None):
            yield from _command(f"{path} {name}", command.get_command(None, name))


def _settings(path, table):
    for key, value in table.items():
        yield from _settings(f"{path}{key}.", value) if value and isinstance(value, dict) else [path + key]


def _protocol(document):
    yield from (f"topic {channel['address']}" for channel in document["channels"].values())
    for name, schema in document["components"]["schemas"].items():
        yield from (f"field {name}.{field}" for field in schema.get("properties", []))


if __name__ == "__main__":
    print("\n".join(facts()))
