"""Doubles and halves each number in the core, and lists the changes that no frozen history notices.

`python -m tests.compatibility.mutate_constants [WORD...]` takes some minutes. Words narrow it by label.
A number is a module's constant, or any other literal above 1. No source file is changed. What noticed each
change is noted in build/, and the next run tries that first.
"""

import ast
import gzip
import importlib
import json
import multiprocessing
import os
import re
import sys
import tempfile
from collections import Counter, defaultdict
from fnmatch import fnmatchcase
from importlib.machinery import SourceFileLoader
from pathlib import Path
from typing import NamedTuple

import pytest

from tests.support import interpreted

HERE = Path(__file__).parent
SOURCE = HERE.parents[1] / "daemon"
NOTES = HERE.parents[1] / "build" / "noticed-by.json"
PATIENCE_S = 300  # A changed index can make a loop endless.
CHANGES = {"doubled": "({0}) * 2", "halved": "({0}) / 2 if isinstance({0}, float) else ({0}) // 2"}
DIRECT_TESTS = "test_constants.py"
BY_HISTORY, BY_TEST, UNNOTICED = "noticed by a history", "noticed by a direct test", "UNNOTICED"

NOT_DECISIONS = {
    "Layout and speed, for which other tests have oracles": (
        "tree.*",
        "fixed_tree.*",
        "lane_tree.*",
        "sorting.*",
        "job.tie_of: 24",
    ),
    "The spacing of sort keys, of which only the order is ever seen": (
        "backlog._TIES",
        "backlog._STRIDE",
        "backlog._WIDE",
        "backlog._LEAST_SPACING",
        "backlog._key_between: 2",
        "backlog._make_space: 2",
        "backlog._bounds: 2",
    ),
    "The size of a cache": ("calendar.calendar_of: 256", "estimates.usual_spreads: 64"),
    "The latest finish on another lane is one of the latest two": ("chains.__init__: 2",),
    "A list of one needs no sorting": ("orders.*_first: 2",),
    "Any bound beyond every real time does the same": (
        "bounds.INFINITY",
        "bounds.HOPELESS",
        "fit.roomiest: 2",
    ),
    "Where a batch pauses changes no answer": (
        "*_PER_SLICE",
        "scan._TRIALS_PER_OFFER",
        "scan._COST_WHEN_ORDERED",
        "scan._in_slices: *",
        "packing.pack: 8",
        "value._items: 4",
        "verdicts._explain: 3",
    ),
    "Nor does where a search splits": ("ranks._first_least: 2",),
    "A name, not a quantity": (
        "*.LATEST_RULES",
        "versions.VERSIONS: 2",
        "job.UNPINNED",
        "gaps._FIRST_UNHURRIED",
        "gaps._LAST_UNDELAYED",
    ),
    "It only prompts a hint to the operator": ("lengths.is_overestimate: *",),
}


class Number(NamedTuple):
    path: Path
    label: str
    start: tuple[int, int]  # Line and column.
    end: tuple[int, int]

    def is_decision(self):
        return not any(fnmatchcase(self.label, each) for group in NOT_DECISIONS.values() for each in group)


def numbers_in_the_core():
    interpreted.install()  # A compiled module hides some of its constants.
    numbers = []
    for path in sorted((SOURCE / "admitd" / "core").rglob("*.py")):
        module = importlib.import_module(".".join(path.relative_to(SOURCE).with_suffix("").parts))
        for name, node in _numbers(ast.parse(path.read_text()), vars(module)):
            numbers.append(Number(path, f"{path.stem}.{name}", *_place(node)))
    return numbers


def _numbers(tree, values):
    for statement in tree.body:
        match statement:
            case ast.Assign([ast.Name(name)], value) | ast.AnnAssign(ast.Name(name), _, value) if value:
                if type(values[name]) not in (int, float):
                    yield from _literals(value, name)
                elif values[name]:
                    yield name, value
            case _:
                yield from _literals(statement, "")


def _literals(node, owner):
    match node:
        case ast.BinOp(ast.Constant(int()), _, ast.Constant(int())):  # Such as 1 << 20.
            yield f"{owner}: {ast.unparse(node)}", node
        case ast.Constant(int() | float() as value) if value not in (0, 1):
            yield f"{owner}: {value}", node
        case _:
            for child in ast.iter_child_nodes(node):
                yield from _literals(
                    child, node.name if isinstance(node, ast.FunctionDef | ast.ClassDef) else owner
                )


def _place(node):
    return (node.lineno, node.col_offset), (node.end_lineno, node.end_col_offset)


def change_at_import(number, change):
    class Change(ast.NodeTransformer):
        def visit(self, node):
            if isinstance(node, ast.expr) and _place(node) == (number.start, number.end):
                return ast.parse(CHANGES[change].format(ast.unparse(node)), mode="eval").body
            return self.generic_visit(node)

    def get_code(loader, name):
        if Path(loader.path) != number.path:
            return usual(loader, name)
        return compile(Change().visit(ast.parse(number.path.read_text())), loader.path, "exec")

    usual, SourceFileLoader.get_code = SourceFileLoader.get_code, get_code


def split_histories(folder):
    """Write a recording for each resource, so that each can be tried alone. The shortest come first."""
    lines = defaultdict(list)
    for packed in sorted(HERE.parent.glob("formats/*-long/*.jsonl.gz")):
        for line in gzip.decompress(packed.read_bytes()).splitlines(keepends=True):
            lines[f"{packed.parent.name} {re.search(rb'admitd/([^/]+)', line)[1].decode()}"].append(line)
    sizes = {name: (folder / name).write_bytes(b"".join(own)) for name, own in lines.items()}
    return sorted(sizes, key=sizes.get)


def first_to_notice(number, change, folder, checks):
    """In a process of its own, which has not imported admitd."""
    if number:
        if number.path.with_suffix(".pxd").exists():
            interpreted.install()
        change_at_import(number, change)
    return next((check for check in checks if not passes(check, folder)), None)


def passes(check, folder):
    if check == DIRECT_TESTS:
        options = [
            "--noconftest",
            "--exitfirst",
            "-p",
            "no:terminal",
            "-p",
            "no:cacheprovider",
            "-o",
            "addopts=",
        ]
        os.environ["PYTEST_DISABLE_PLUGIN_AUTOLOAD"] = "1"
        return not pytest.main([*options, str(HERE / check)])
    try:
        from admitd.audit.replay import replay_recording
        from admitd.audit.rerun import ReplayOptions
        from admitd.config import Config

        options = ReplayOptions(config=Config(), check=True, write=len, note=len)
        verdict = replay_recording(str(folder / check), options).verdict()
    except Exception:
        return False
    return "reproduced byte for byte" in verdict and "spelt differently" not in verdict


def libraries_in_use():
    importlib.import_module("admitd.audit.replay")
    return [name for name in sys.modules if not name.startswith(("admitd", "_")) and "cython" not in name]


def apart(function, *arguments):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        return pool.apply_async(function, arguments).get(PATIENCE_S)


def judge(numbers, folder):
    checks = [*split_histories(folder), DIRECT_TESTS]
    if failing := apart(first_to_notice, None, None, folder, checks):
        sys.exit(f"{failing} fails with no number changed.")
    NOTES.parent.mkdir(exist_ok=True)
    notes = json.loads(NOTES.read_text()) if NOTES.exists() else {}
    for number in numbers:
        for change in CHANGES:
            key, module = f"{number.label} {change}", f"{number.path.stem}."
            likely = [
                notes.get(key),
                *(notes[other] for other in reversed(notes) if other.startswith(module)),
            ]
            order = [check for check in dict.fromkeys([*likely, *checks]) if check in checks]
            try:
                notes[key] = apart(first_to_notice, number, change, folder, order)
            except multiprocessing.TimeoutError:
                yield number, change, "never finished"
            else:
                NOTES.write_text(json.dumps(notes, indent=0))
                yield number, change, {None: UNNOTICED, DIRECT_TESTS: BY_TEST}.get(notes[key], BY_HISTORY)


def main(words):
    for name in apart(libraries_in_use):  # Once, and not in every child.
        importlib.import_module(name)
    chosen = [
        each for each in apart(numbers_in_the_core) if not words or any(word in each.label for word in words)
    ]
    decisions, counts = [number for number in chosen if number.is_decision()], Counter()
    with tempfile.TemporaryDirectory() as folder:
        for number, change, verdict in judge(decisions, Path(folder)):
            counts[verdict] += 1
            if verdict != BY_HISTORY:
                print(f"{number.label} (line {number.start[0]}) {change}: {verdict}", flush=True)
    tally = ", ".join(f"{count} changes {how}" for how, count in counts.items())
    print(f"{len(decisions)} numbers: {tally}. {len(chosen) - len(decisions)} more decide nothing.")
    return bool(counts[UNNOTICED])


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
