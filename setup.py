"""Compiles each module that has a .pxd file beside it. Without a C compiler they stay plain Python."""

import os
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import BaseError, CCompilerError

SOURCE = Path("daemon")
# Cython's support code is compiled once, into this module. A copy in each would triple the build's time.
SUPPORT = "admitd.core._cython"


class BuildAllOrNothing(build_ext):
    """The compiled modules call each other's C functions, so a partial build could not be imported."""

    def build_extensions(self) -> None:
        self.parallel = os.cpu_count()
        try:
            super().build_extensions()
        except (BaseError, CCompilerError) as error:
            self.warn(
                f"admitd will run interpreted, which is slower, because it could not be compiled: {error}"
            )
            for extension in self.extensions:
                Path(self.get_ext_fullpath(extension.name)).unlink(missing_ok=True)
            self.extensions = []


def extension(name: str, source: Path) -> Extension:
    return Extension(name, [str(source)], extra_compile_args=["-O2", "-g0"] if os.name == "posix" else [])


modules = [types.with_suffix("") for types in sorted(SOURCE.rglob("*.pxd"))]
extensions = cythonize(
    [
        extension(SUPPORT, Path("_cython.c")),  # Cython writes it. It takes longest, so it starts first.
        *(extension(".".join(path.relative_to(SOURCE).parts), path.with_suffix(".py")) for path in modules),
    ],
    shared_utility_qualified_name=SUPPORT,
    build_dir="build/c",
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

setup(ext_modules=extensions, cmdclass={"build_ext": BuildAllOrNothing})
