"""Compiles each module that has a .pxd file beside it. Without a C compiler they stay plain Python."""

import os
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import BaseError, CCompilerError

SOURCE = Path("daemon")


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


extensions = cythonize(
    [
        Extension(
            ".".join(types.relative_to(SOURCE).with_suffix("").parts),
            [str(types.with_suffix(".py"))],
            extra_compile_args=["-O2", "-g0"] if os.name == "posix" else [],
        )
        for types in sorted(SOURCE.rglob("*.pxd"))
    ],
    build_dir="build",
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
