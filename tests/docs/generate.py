"""The reference's tables, from the code. `python -m tests.docs.generate` rewrites them in docs/.

A table stands between `<!-- generated: NAME -->` and `<!-- end -->`. The code gives its rows and their first
cells. Any further cells are written in the page, and stay with their row.
"""

import json
import re
from collections import defaultdict
from dataclasses import dataclass
from functools import cache, partial
from typing import get_args
from unittest.mock import patch

import click
from msgspec import Struct, inspect

from admitd.cli import main
from admitd.config import Config
from admitd.config.resources import DEFAULTS, SETTINGS, ResourceSettings
from admitd.core.events import EventType
from admitd.protocol import answers
from admitd.protocol.errors import ErrorCode
from admitd.protocol.requests import JOB_FIELDS, REQUEST_TYPES, JobRequest
from admitd.service.context import Context
from admitd.web import metrics
from tests.support.needs import ROOT

BLOCK = re.compile(r"^<!-- generated: ([\w-]+) -->\n(.*?)^<!-- end -->$", re.MULTILINE | re.DOTALL)
UNWRITTEN = "TO BE WRITTEN"
NO_REAL_BOUND = 2**31
TYPE_WORDS = {
    inspect.StrType: "text",
    inspect.IntType: "integer",
    inspect.FloatType: "number",
    inspect.BoolType: "boolean",
    inspect.RawType: "any JSON",
    inspect.ListType: "list",
    inspect.DictType: "object",
}


@dataclass
class Table:
    titles: list[str]
    rows: list[list[str]]

    def markdown(self, before):
        """A new row's cell under "More" may stay empty. The page must fill in any other."""
        written = {cells[0]: cells for cells in map(cells_of, before.splitlines())}
        lines = [self.titles, ["---"] * len(self.titles)]
        for row in self.rows:
            blank = ["" if title == "More" else UNWRITTEN for title in self.titles]
            lines.append(row + written.get(row[0], blank)[len(row) :])
        return "".join(f"| {' | '.join(line)} |\n".replace("|  |", "| |") for line in lines)


def cells_of(line):
    return [cell.strip() for cell in re.split(r"(?<!\\)\|", line)[1:-1]] or [""]


def code(text):
    return f"`{text}`".replace("|", r"\|")


def prose(text):
    return re.sub(r"([|*<])", r"\\\1", " ".join(text.split()))


def takes(kind):
    match kind:
        case inspect.Metadata():
            return takes(kind.type)
        case inspect.UnionType():
            return " or ".join(takes(part) for part in kind.types if not isinstance(part, inspect.NoneType))
        case inspect.LiteralType():
            return ", ".join(map(code, kind.values))
        case inspect.IntType() if kind.le is not None and kind.le < NO_REAL_BOUND:
            return f"{kind.ge:,} to {kind.le:,}"
        case inspect.IntType() | inspect.FloatType() if kind.ge is not None and kind.ge >= 0:
            return f"{TYPE_WORDS[type(kind)]} from {kind.ge:,}"
    return TYPE_WORDS[type(kind)]


def default_of(field):
    if field.required:
        return "required"
    value = field.default
    if isinstance(value, int) and not isinstance(value, bool):
        return f"{value:,}"
    if isinstance(value, str | bool | float):
        return code(value if isinstance(value, str) else json.dumps(value))
    return ""


def fields_of(struct):
    return inspect.type_info(struct).fields


def described(field, path=""):
    return [code(path + field.name), takes(field.type), default_of(field)]


def job_fields():
    rows = [[*described(field), JOB_FIELDS[field.name].about] for field in fields_of(JobRequest)]
    return Table(["Field", "Takes", "Default", "Meaning", "More"], rows)


def request_fields(request):
    rows = [described(field) for field in fields_of(request) if field.name not in ("id", "at")]
    return Table(["Field", "Takes", "Default", "Meaning"], rows)


def answer_fields():
    bases = Struct, answers.Part, answers.ResourceMessage, answers.Answer
    rows = [
        [name, ", ".join(map(code, part.__struct_fields__[len(part.__base__.__struct_fields__) :]))]
        for name, part in vars(answers).items()
        if isinstance(part, type) and issubclass(part, Struct) and part not in bases
    ]
    return Table(["Name in the schema", "Fields"], rows)


def choices(literal, *titles):
    return Table(list(titles), [[code(choice)] for choice in get_args(literal)])


def resource_settings():
    rows = [
        [*described(field), prose(SETTINGS[field.name].help.partition("  [")[0])]
        for field in fields_of(ResourceSettings)
    ]
    return Table(["Setting", "Takes", "Default", "Meaning", "More"], rows)


def daemon_settings(limits):
    rows = []
    for field in fields_of(Config):
        if field.name in DEFAULTS or (field.name == "limits") != limits:
            continue
        if isinstance(field.type, inspect.StructType):
            rows += [described(inner, f"{field.name}.") for inner in field.type.fields]
        else:
            rows.append(described(field))
    return Table(["Setting", "Takes", "Default", "Meaning"], rows)


def metric_names():
    context = Context(Config())
    rows = [
        [
            family.name + "_total" * (family.type == "counter"),
            family.type,
            [label for label in family.samples[0].labels if label != "le"],
            family.documentation,
        ]
        for family in metrics._daemon_metrics(context)
    ]

    def note(kind, name, meaning, labels, samples):
        """An exposition names a family's labels only in its samples, and there are none."""
        rows.append([name, kind(name, meaning).type, labels, meaning])
        return ()

    with patch.object(metrics, "_in_slices", note):
        list(metrics.exposition(context, []))
    return Table(
        ["Name", "Type", "Labels", "Meaning", "More"],
        [[code(name), kind, ", ".join(map(code, labels)), meaning] for name, kind, labels, meaning in rows],
    )


def commands_in(group, path=""):
    for name in group.list_commands(None):
        command = group.get_command(None, name)
        if isinstance(command, click.Group):
            yield from commands_in(command, f"{path}{name} ")
        else:
            yield path + name, command


def commands():
    rows = [
        [code(" ".join([name, *command.collect_usage_pieces(click.Context(command))[1:]])), prose(summary)]
        for name, command in commands_in(main)
        for summary in [command.get_short_help_str(200)]
    ]
    return Table(["Command", "Does", "More"], rows)


def said_elsewhere(flag, about):
    """A flag that only repeats a setting or a job's field points to that table."""
    if about.startswith(tuple(setting.help.partition("  [")[0] for setting in SETTINGS.values())):
        return "[Resource settings](configuration.md#resources)."
    if about.startswith(tuple(field.about for field in JOB_FIELDS.values())):
        return f"{'The columns of' if '-column' in flag else 'The'} [job fields](protocol.md#submit)."
    return None


def flags():
    """Flags that the same commands have stand together, and the first of them names those commands."""
    owners, meanings = defaultdict(list), {}
    for name, command in commands_in(main):
        for option in command.params:
            if record := isinstance(option, click.Option) and option.get_help_record(click.Context(command)):
                flag, meaning = record
                key = flag, meaning.partition("  [")[0]
                default = re.search(r"\[default: (.*?)(; [\d.]*[<=]*x[^\]]*)?\]", meaning)
                owners[key].append(name)
                meanings.setdefault(key, key[1] + (f" Default: {default[1]}." if default else ""))
    groups = defaultdict(lambda: defaultdict(list))
    for (flag, about), names in owners.items():
        meaning = said_elsewhere(flag, about) or prose(meanings[flag, about])
        groups[", ".join(map(code, names))][meaning].append(code(flag))
    rows = [
        ["" if number else names, ", ".join(alike), meaning]
        for names, group in groups.items()
        for number, (meaning, alike) in enumerate(group.items())
    ]
    return Table(["Of", "Flag", "Meaning"], rows)


TABLES = {
    "job-fields": job_fields,
    **{f"{kind}-fields": partial(request_fields, request) for kind, request in REQUEST_TYPES.items()},
    "answer-fields": answer_fields,
    "reasons": partial(choices, answers.Reason, "Reason", "Meaning", "Counter-offer"),
    "events": partial(choices, EventType, "Type", "When"),
    "errors": partial(choices, ErrorCode, "Code", "Cause"),
    "resource-settings": resource_settings,
    "daemon-settings": partial(daemon_settings, limits=False),
    "limits": partial(daemon_settings, limits=True),
    "metrics": metric_names,
    "commands": commands,
    "flags": flags,
}


@cache
def table(name):
    return TABLES[name]()


def regenerated(text):
    return BLOCK.sub(
        lambda block: f"<!-- generated: {block[1]} -->\n{table(block[1]).markdown(block[2])}<!-- end -->",
        text,
    )


if __name__ == "__main__":
    for page in sorted(ROOT.glob("docs/*.md")):
        before = page.read_text(encoding="utf-8")
        if (after := regenerated(before)) != before:
            page.write_text(after, encoding="utf-8")
            print("rewrote", page.relative_to(ROOT))
        if UNWRITTEN in after:
            print(f"{page.relative_to(ROOT)} has cells that say {UNWRITTEN}")
