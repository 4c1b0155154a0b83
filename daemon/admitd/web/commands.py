"""What the page needs to suggest commands that work as shown."""

import shlex
from typing import Any

from admitd.protocol.topics import is_claimed
from admitd.service.context import Context

_EXAMPLE = "printer"


def commands(context: Context) -> dict[str, Any]:
    """`flags` reach this daemon, and `resource` is a name that it would take."""
    config, broker = context.config, context.broker
    flags = ["--broker", str(broker)] if broker else []
    flags += ["--prefix", config.prefix] * (config.prefix != "admitd")
    names = (_EXAMPLE, *config.resource, *(claim.replace("*", "1") for claim in config.claims))
    taken = (name for name in names if is_claimed(config.claims, name) and config.settings_if_allowed(name))
    login = bool(broker and (broker.username or broker.tls)) or bool(config.mqtt.username)
    return {"flags": shlex.join(flags), "resource": next(taken, None), "login": login}
