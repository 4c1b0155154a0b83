"""Every setting, with its default and its checks. config/admitd.toml explains them."""

from functools import cached_property
from typing import Annotated, Any, Literal

from msgspec import Meta, Struct, field

from admitd.config.addresses import (
    BrokerAddress,
    check_postgres_address,
    is_loopback,
    is_postgres,
    parse_brokers,
    parse_listen_address,
)
from admitd.config.resources import SETTINGS, ResourceSettings, resolve
from admitd.core.errors import InputError
from admitd.core.settings import Clock, Settings
from admitd.protocol.requests import MAX_PAGE, Limits
from admitd.protocol.times import parse_duration
from admitd.protocol.topics import NAME_RULE, REQUEST_KINDS, is_claim, is_name

DEFAULT_HTTP = "127.0.0.1:9183"


class Section(Struct, forbid_unknown_fields=True, frozen=True):
    pass


class Mqtt(Section, frozen=True):
    version: Literal["3.1.1", "5"] = "3.1.1"
    keepalive: Annotated[int, Meta(ge=1, le=65_535)] = 30
    max_packet_bytes: Annotated[int, Meta(ge=4096)] | None = None
    username: str | None = None
    password_file: str | None = None
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None
    response_prefix: str | None = None
    clear_forgotten: bool = False


class Storage(Section, frozen=True):
    keep_journal: float | str = "7d"
    keep_request_ids: float | str = "24h"
    snapshot_bytes: Annotated[int, Meta(ge=1)] = 256 * 2**10
    lease: Annotated[int, Meta(ge=2, le=3600)] = 10

    @property
    def keep_journal_us(self) -> int:
        return duration_of(self.keep_journal, "storage.keep_journal")

    @property
    def keep_request_ids_us(self) -> int:
        return duration_of(self.keep_request_ids, "storage.keep_request_ids")


class Log(Section, frozen=True):
    level: Literal["debug", "info", "warning", "error"] = "info"
    format: Literal["auto", "json", "text"] = "auto"


class Config(ResourceSettings, frozen=True, dict=True):
    name: str = "default"
    broker: str | list[str] = field(default_factory=list)
    listen: str = "127.0.0.1:1883"
    prefix: str = "admitd"
    state: str = "admitd-state"
    http: str | None = None
    api: bool = False
    api_token_file: str | None = None
    resources: str | list[str] = "*"
    only_listed: bool = False
    schedule_jobs: Annotated[int, Meta(ge=0, le=MAX_PAGE)] = 100

    clock: Clock = "wall"
    rewind: bool = False
    resource: dict[str, dict[str, Any]] = field(default_factory=dict)  # Each one's own `ResourceSettings`.

    mqtt: Mqtt = field(default_factory=Mqtt)
    limits: Limits = field(default_factory=Limits)
    storage: Storage = field(default_factory=Storage)
    log: Log = field(default_factory=Log)

    def __post_init__(self) -> None:
        for setting, name in [("name", self.name), *(("resource", name) for name in self.resource)]:
            if not is_name(name):
                raise InputError(f"{setting}: {name!r} is not a name; use {NAME_RULE}")
        if self.name in REQUEST_KINDS and self.name != "control":  # Daemons had that name before topics did.
            raise InputError(f"name: {self.name!r} is a kind of request; choose another")
        if not self.claims or not all(map(is_claim, self.claims)):
            raise InputError("resources: give names, or patterns with '*', such as 'gpu-*,cnc'")
        if not self.state:
            raise InputError("state: give a directory or a postgresql:// address")
        if is_postgres(self.state):
            check_postgres_address(self.state)
        check_prefix(self.prefix, "prefix")
        self._check_response_prefix()
        parse_brokers(self.broker)
        parse_listen_address(self.listen, "listen")
        self._check_http()
        duration_of(self.storage.keep_journal, "storage.keep_journal")
        duration_of(self.storage.keep_request_ids, "storage.keep_request_ids")
        self.settings_of("")

    @property
    def brokers(self) -> list[BrokerAddress]:
        return parse_brokers(self.broker)

    @property
    def claims(self) -> list[str]:
        texts = [self.resources] if isinstance(self.resources, str) else self.resources
        return [claim.strip() for text in texts for claim in text.split(",")]

    def settings_of(self, name: str) -> Settings:
        return self._settings.get(name) or self._settings[""]

    @cached_property
    def _settings(self) -> dict[str, Settings]:
        """Each listed resource's, and under "" those of any other."""
        shared, waiting = {setting: getattr(self, setting) for setting in SETTINGS}, self.limits.waiting_jobs
        return {"": resolve(shared, self.clock, waiting)} | {
            name: resolve(shared | own, self.clock, waiting, f"resource.{name}.")
            for name, own in self.resource.items()
        }

    def settings_if_allowed(self, name: str) -> Settings | None:
        return None if self.only_listed and name not in self.resource else self.settings_of(name)

    def _check_http(self) -> None:
        if self.http == "off":
            if self.api:
                raise InputError("api: it is served over HTTP, which is off; give http an address")
            return
        host, _ = parse_listen_address(DEFAULT_HTTP if self.http is None else self.http, "http")
        if self.api and not self.api_token_file and not is_loopback(host):
            raise InputError(f"api: others can reach {host}, so it needs a token; set api_token_file")

    def _check_response_prefix(self) -> None:
        responses = self.mqtt.response_prefix
        if responses is None:
            return
        check_prefix(responses, "mqtt.response_prefix")
        if self.mqtt.version != "5":
            raise InputError('mqtt.response_prefix: response topics need mqtt.version = "5"')
        if f"{responses}/".startswith(f"{self.prefix}/") or self.prefix.startswith(f"{responses}/"):
            raise InputError("mqtt.response_prefix: it must not contain, or lie under, prefix")


def duration_of(given: float | str, setting: str) -> int:
    try:
        return parse_duration(given)
    except ValueError as error:
        raise InputError(f"{setting}: {error}") from None


def check_prefix(prefix: str, setting: str) -> None:
    if not all(prefix.split("/")) or not prefix.isprintable() or prefix[0] == "$" or set(prefix) & set("+#"):
        raise InputError(f"{setting}: {prefix!r} is not a topic prefix; write levels such as 'site/admitd'")
