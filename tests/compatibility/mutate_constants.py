"""Doubles and halves each number in the core, and lists the changes that no frozen history notices.

`python -m tests.compatibility.mutate_constants [WORD...]` takes some minutes. Words narrow it by label.
A number is a module's constant, or a literal above 1 in a function. No file is changed.
"""

import ast
import importlib
import multiprocessing
import sys
from collections import Counter
from fnmatch import fnmatchcase
from importlib.machinery import SourceFileLoader
from pathlib import Path
from typing import NamedTuple

import pytest

from tests.support import interpreted

HERE = Path(__file__).parent
SOURCE = HERE.parents[1] / "daemon"
PATIENCE_S = 60  # A changed index can make a loop endless.
CHANGES = {"doubled": "({}) * 2", "halved": "({}) // 2"}
BY_HISTORY, BY_TEST, UNNOTICED = "noticed by a history", "noticed by a direct test", "UNNOTICED"

NOT_DECISIONS = (
    *(
        "tree.*",
        "fixed_tree.*",
        "lane_tree.*",
        "sorting.*",
    ),  # Layout and speed. Other tests have oracles for these.
    "orders.*_first: 2",  # A list of one needs no sorting.
    "bounds.INFINITY",  # Any bound above every real time does the same.
    "*._TRIALS_PER_SLICE",  # Where a batch pauses changes no answer.
    "scan._in_slices: *",
    "packing.pack: 8",
    "ranks._first_least: 2",  # Nor does where a search splits.
    "*.LATEST_RULES",  # A version number.
)


class Number(NamedTuple):
    path: Path
    label: str
    start: tuple[int, int]  # Line and column.
    end: tuple[int, int]


def numbers_in_the_core():
    for path in sorted((SOURCE / "admitd" / "core").rglob("*.py")):
        module = importlib.import_module(".".join(path.relative_to(SOURCE).with_suffix("").parts))
        for name, node in _numbers(ast.parse(path.read_text()), vars(module)):
            label = f"{path.stem}.{name}"
            if not any(fnmatchcase(label, pattern) for pattern in NOT_DECISIONS):
                yield Number(path, label, *_place(node))


def _numbers(tree, values):
    for statement in tree.body:
        match statement:
            case ast.Assign([ast.Name(name)], value) | ast.AnnAssign(ast.Name(name), _, value):
                if value and type(values[name]) in (int, float) and values[name]:
                    yield name, value
    for function in ast.walk(tree):
        body = function.body if isinstance(function, ast.FunctionDef) else []
        for node in (node for statement in body for node in ast.walk(statement)):
            if isinstance(node, ast.Constant) and type(node.value) is int and node.value > 1:
                yield f"{function.name}: {node.value}", node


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


def judge(number, change):
    """In a process of its own, which has not imported admitd."""
    interpreted.install()
    if number:
        change_at_import(number, change)
    try:
        from tests.compatibility import test_long_histories as histories

        for name in histories.NAMES:
            histories.test_it_replays_byte_for_byte(name)
    except Exception:
        return BY_HISTORY
    options = ["--noconftest", "--exitfirst", "-p", "no:terminal", "-p", "no:cacheprovider", "-o", "addopts="]
    return BY_TEST if pytest.main([*options, str(HERE / "test_constants.py")]) else UNNOTICED


def find_numbers():
    interpreted.install()
    return list(numbers_in_the_core())


def apart(function, *arguments):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        return pool.apply_async(function, arguments).get(PATIENCE_S)


def main(words):
    if apart(judge, None, None) != UNNOTICED:
        sys.exit("The tests fail with no number changed.")
    chosen = [each for each in apart(find_numbers) if not words or any(word in each.label for word in words)]
    counts = Counter()
    for number in chosen:
        for change in CHANGES:
            try:
                verdict = apart(judge, number, change)
            except multiprocessing.TimeoutError:
                verdict = "never finished"
            counts[verdict] += 1
            if verdict != BY_HISTORY:
                print(f"{number.label} (line {number.start[0]}) {change}: {verdict}", flush=True)
    print(f"{len(chosen)} numbers:", ", ".join(f"{count} changes {how}" for how, count in counts.items()))
    return bool(counts[UNNOTICED])


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
