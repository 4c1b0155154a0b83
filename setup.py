"""Compiles each module that has a .pxd file beside it. Without a C compiler they stay plain Python."""

import os
import re
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import BaseError, CCompilerError

SOURCE = Path("daemon")
GENERATED = Path("build/c")
# Cython's support code is compiled once, into this module. A copy in each would triple the build's time.
SUPPORT = "admitd.core._cython"
CIMPORT = re.compile(r"^(?:from (\S+) )?cimport (\([^)]*\)|.*)", re.MULTILINE)


class BuildAllOrNothing(build_ext):
    """The compiled modules call each other's C functions, so a partial build could not be imported."""

    def run(self) -> None:
        super().run()
        self._remove_strays(Path(self.build_lib))
        if self.inplace:
            self._remove_strays(SOURCE)

    def build_extensions(self) -> None:
        self.parallel = os.cpu_count()
        try:
            super().build_extensions()
        except (BaseError, CCompilerError) as error:
            self.warn(
                f"admitd will run interpreted, which is slower, because it could not be compiled: {error}"
            )
            self.extensions = []

    def _remove_strays(self, root: Path) -> None:
        """Python would import a module that an earlier build left, in preference to its source."""
        built = {root / self.get_ext_filename(extension.name) for extension in self.extensions}
        for path in set(root.rglob(f"*{EXTENSION_SUFFIXES[0]}")) - built:
            path.unlink()


def extension(name: str, source: Path) -> Extension:
    return Extension(name, [str(source)], extra_compile_args=["-O2", "-g0"] if os.name == "posix" else [])


def declarations(types: Path, found: set[Path]) -> set[Path]:
    """Add a .pxd file, and all that it draws on. Cython's own search misses `from package cimport module`."""
    if types.exists() and types not in found:
        found.add(types)
        for package, names in CIMPORT.findall(types.read_text()):
            for name in ["", *re.findall(r"[\w.]+", names)]:
                declarations(SOURCE.joinpath(*f"{package}.{name}".split(".")).with_suffix(".pxd"), found)
    return found


def discard_if_older(generated: Path, inputs: set[Path]) -> None:
    """This file is an input too, since it holds the options."""
    newest = max(path.stat().st_mtime for path in {Path(__file__), *inputs})
    if generated.exists() and generated.stat().st_mtime < newest:
        generated.unlink()


def extensions() -> list[Extension]:
    modules = [path for path in sorted(SOURCE.rglob("*.py")) if path.with_suffix(".pxd").exists()]
    discard_if_older(GENERATED / "_cython.c", set())
    for path in modules:
        discard_if_older(GENERATED / path.with_suffix(".c"), declarations(path.with_suffix(".pxd"), set()))
    return cythonize(
        [
            extension(SUPPORT, Path("_cython.c")),  # Cython writes it. It takes longest, so it starts first.
            *(extension(".".join(path.relative_to(SOURCE).with_suffix("").parts), path) for path in modules),
        ],
        shared_utility_qualified_name=SUPPORT,
        build_dir=str(GENERATED),
        quiet=True,
        include_path=[str(SOURCE)],
        compiler_directives={
            "language_level": 3,
            "annotation_typing": False,  # The annotations are for mypy; the C types are in the .pxd files.
            "auto_pickle": False,
            "infer_types": True,
            "initializedcheck": False,
        },
    )


# pip builds from nothing each time. So the Makefile has it skip this, and runs `build_ext` by itself.
setup(
    ext_modules=[] if os.environ.get("SKIP_COMPILING") else extensions(),
    cmdclass={"build_ext": BuildAllOrNothing},
)
