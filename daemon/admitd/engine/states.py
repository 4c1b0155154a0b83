from admitd.core.settings import Settings
from admitd.protocol.answers import Rules
from admitd.protocol.times import from_seconds


def settings_in(rules):
    rules = rules or Rules()
    return Settings(
        "wall",
        rules.execution,
        from_seconds(rules.overhead),
        rules.on_overrun,
        rules.policy,
        rules.waiting_jobs,
    )


def pages(name, resource):
    return []
