"""Reading the configuration again, and bringing each resource to its settings."""

from collections import deque
from collections.abc import Callable, Iterator, Mapping

import structlog
from msgspec.structs import replace

from admitd.config import Config
from admitd.config.overrides import LiveSettings, readings_of_hours, reloaded
from admitd.core.errors import InputError
from admitd.core.resource import Resource
from admitd.core.settings import Settings
from admitd.engine.engine import Engine
from admitd.engine.step import Effect
from admitd.protocol.settings import overrides_of

log = structlog.get_logger()


def reread(running: Config, load: Callable[[], Config], resources: Mapping[str, Resource]) -> Config:
    """The configuration to go on with. That is the `running` one if any part of the new is wrong."""
    try:
        config, needing_restart = reloaded(running, load())
        settings = LiveSettings(config)
        for name, resource in list(resources.items()):
            try:
                settings.under(name, overrides_of(resource.settings))
            except InputError as error:
                raise InputError(f"it does not go with what was set for {name}: {error}") from None
    except InputError as error:
        log.error("the configuration is refused, and the settings stay as they were", cause=str(error))
        return running
    if needing_restart:
        log.warning("these changes take effect only at a restart", settings=needing_restart)
    log.info("the configuration was read again")
    log_hours(config)
    return config


def log_hours(config: Config) -> None:
    for where, week in readings_of_hours(config):
        for note in week.notes:
            log.info(where + note, week=str(week))
        for warning in week.warnings:
            log.warning(where + warning, week=str(week))


class SettingsSync:
    """It changes the engine, and returns the effects for its caller to commit."""

    def __init__(self, settings: LiveSettings, engine: Engine) -> None:
        self._settings = settings
        self._engine = engine
        self._unchecked: deque[str] = deque()
        self.is_behind = False  # Whether some resource may not have the configuration's settings yet.

    def settings_of(self, name: str, now: int) -> Settings:
        """A conflict must not stop the daemon, since only a running one can unset an override."""
        resource, config = self._engine.resources[name], self._settings.config
        try:
            return self._settings.of(name, resource, max(now, resource.now))
        except InputError as error:
            log.error(
                "what was set does not go with the configuration, so the settings stay as they were",
                resource=name,
                cause=str(error),
            )
            return replace(resource.settings, clock=config.clock, max_waiting=config.limits.waiting_jobs)

    def follow(self, config: Config) -> None:
        if config is not self._settings.config:
            self._settings.config = config
            self._unchecked, self.is_behind = deque(self._engine.resources), True

    def steps(
        self, now: int, may_go_on: Callable[[], bool], note_change: Callable[[str], None]
    ) -> Iterator[Effect]:
        """A resource is checked once more after its step, which may be cut short or fail to commit."""
        if self.is_behind and not self._unchecked:
            self.is_behind = False
            log.info("the new settings are in effect")
        for _ in range(len(self._unchecked)):
            name = self._unchecked.popleft()
            resource = self._engine.resources.get(name)
            if self._engine.is_deciding(name):
                self._unchecked.append(name)
                if self._engine.is_configuring(name):
                    note_change(name)
                    yield self._engine.resume_configuring(name)
            elif resource and (settings := self.settings_of(name, now)) != resource.settings:
                self._unchecked.append(name)
                note_change(name)
                yield self._engine.configure_in_slices(name, settings, now)
            if not may_go_on():
                return
