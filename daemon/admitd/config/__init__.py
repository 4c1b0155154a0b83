"""The daemon's configuration: a TOML file, then `ADMITD_*` variables, then flags."""

from admitd.config.load import load
from admitd.config.model import Config, Mqtt

__all__ = ["Config", "Mqtt", "load"]
