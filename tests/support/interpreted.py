"""Makes admitd import from its .py files even where compiled modules lie beside them."""

import sys
from importlib.machinery import SOURCE_SUFFIXES, FileFinder, SourceFileLoader


class _SourceOnly:
    @staticmethod
    def find_spec(name, path, target=None):
        if name.startswith("admitd."):
            return FileFinder(path[0], (SourceFileLoader, SOURCE_SUFFIXES)).find_spec(name)
        return None


def install():
    assert "admitd" not in sys.modules, "too late: admitd is already imported"
    sys.meta_path.insert(0, _SourceOnly)
