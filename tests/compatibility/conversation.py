"""An engine, and a log of every call to it and every message from it.

This also runs under release 0.2.0, so it uses only the ways into the engine that both have.
"""

import json

# These types are taken from where the engine uses them, which is the same in every release.
from admitd.engine.engine import Conditions, Engine, Limits, Settings

SECOND = 1_000_000
FIRST_RULES = {"rules": 1} if "rules" in Settings.__struct_fields__ else {}


def micros(seconds):
    return round(seconds * SECOND)


def _described(setting):
    return [setting.text, setting.zone] if hasattr(setting, "zone") else repr(setting)


class Conversation:
    """With one resource. Each entry of `log` is a kind, what the wall clock read, and bytes."""

    def __init__(self, name, settings, limits=None, step_limit=None):
        self.name = name
        self.settings = settings
        self.now = 0
        self.exists = False
        self.log = []
        self._steps = {}
        self._endings = {}
        self._engine = Engine(
            lambda _: Settings(**FIRST_RULES | self.settings),
            Limits(**limits or {}),
            lambda _, request_id: self._steps.get(request_id),
            ending_of=lambda _, job: self._endings.get(job),
            step_limit=step_limit,
        )
        self._note_settings(limits=limits, step_limit=step_limit)

    def send(self, kind, payload):
        """Return the answers by kind."""
        self._note(kind, payload)
        return self._take(lambda: self._engine.handle(self.name, kind, payload, self.now))

    def wait_until(self, now):
        """As the daemon's timers do, take each step at the time when it is due."""
        while self.exists and (due := self._next_due()) is not None and self.now < due <= now:
            self.now = due
            self.tick()
        self.now = now

    def tick(self):
        if self.exists:
            self._note("tick", b"")
            self._take(lambda: self._engine.tick(self.name, self.now))

    def configure(self, rewound=False, **changes):
        if self.exists:
            self.settings = self.settings | changes
            self._note_settings(rewound=rewound)
            settings = Settings(**FIRST_RULES | self.settings)
            if rewound and not hasattr(self._engine, "rewind"):  # As release 0.2.0 has it.
                self._take(
                    lambda: self._engine.configure(self.name, settings, self.now, Conditions(rewound=True))
                )
            else:
                change = self._engine.rewind if rewound else self._engine.configure
                self._take(lambda: change(self.name, settings, self.now))

    def _next_due(self):
        due = self._engine.next_due(self.name)
        self._note("next_due", str(due).encode())
        return due

    def _take(self, call):
        answers = {}
        while True:
            effect = call()
            self.exists |= bool(effect.steps)
            self._steps.update((step.request_id, step) for step in effect.steps)
            self._endings.update((ending.job, ending) for ending in effect.endings)
            for kind, payload in effect.messages:
                self._note(kind, payload)
                answers[kind] = json.loads(payload)
            if not effect.deferred:
                return answers

    def _note_settings(self, **circumstances):
        described = json.dumps(self.settings | circumstances, default=_described)
        self._note("settings", described.encode())

    def _note(self, kind, content):
        self.log.append((kind, self.now, content))
