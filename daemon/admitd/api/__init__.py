"""The HTTP API. It is a client of the bus, so shards, standbys and recordings need not know of it."""

from admitd.api.routes import Api, open_api

__all__ = ["Api", "open_api"]
