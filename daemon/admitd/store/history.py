"""What became of jobs, by id and by outcome. It is written in the commit of the steps that it tells of."""

import heapq
import struct
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import lru_cache
from itertools import groupby, islice
from operator import itemgetter

import msgspec
import zstandard
from msgspec import Raw, Struct

from admitd.core.events import Event
from admitd.engine.step import Effect
from admitd.store import entries
from admitd.store.database import Database, SqlRow
from admitd.store.entries import MARKS, Accepted, Batch, Group, Happened, Rejected
from admitd.store.job_log import JobLog, decode_index
from admitd.store.keys import key_range

MOST_ENTRIES = 2_000_000  # Of all resources. It bounds the memory, a search and the restore.
_INSERT = """INSERT INTO history (resource, first, finder, body) VALUES (?, ?, ?, ?)
    ON CONFLICT (resource, first) DO UPDATE SET finder = excluded.finder, body = excluded.body"""
_SLICE_ENTRIES = 32_768
_SLICE_RESOURCES = 32
_PAGE_BLOCKS = 256
_ENDINGS_OF_FORMAT_2 = 50_000
_CACHED_ENTRIES = 512
_EMPTY = JobLog(0)
_OUTCOMES = {mark: outcome for outcome, mark in MARKS.items()}

Place = tuple[int, str, int]  # An entry's age, resource and number, by which those of all resources sort.

_encode = msgspec.msgpack.Encoder().encode
_split = msgspec.msgpack.Decoder(list[Raw]).decode


class Entry(Struct):
    place: Place
    outcome: str
    told: Accepted | Rejected | Happened
    batch: Batch | None

    @property
    def resource(self) -> str:
        return self.place[1]


class History:
    """Memory runs ahead of the database from a change until `confirm`. If that never comes, `reread`."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._logs: dict[str, JobLog] = {}
        self._size = 0
        self._unconfirmed: set[str] = set()
        self._compress = zstandard.ZstdCompressor(-1).compress
        self._decompress = zstandard.ZstdDecompressor().decompress
        self._read = lru_cache(_CACHED_ENTRIES)(self._fetch)  # A page asks for the same ones every second.
        self._last_read: tuple[tuple[str, int], entries.Columns] | None = None

    def restore(self, name: str | None = None) -> None:
        """One resource, or all. Nothing depends on history, so a damaged block only cuts it short."""
        for resource, rows in groupby(_blocks(self._database, "finder", name), itemgetter(0)):
            log = JobLog(0)
            for _, first, finder in rows:
                if log.end != first:
                    log = JobLog(first)
                try:
                    log.restore(decode_index(finder))
                except (msgspec.DecodeError, TypeError):
                    log = JobLog(-1)
            if log:
                self._logs[resource] = log
                self._size += len(log)
            else:
                self._database.query("DELETE FROM history WHERE resource = ?", (resource,))

    def record(self, groups: dict[str, Iterator[Group]], age: int) -> None:
        """Within a transaction. `groups` is by resource."""
        self._unconfirmed.update(groups)
        rows = [row for name, own in groups.items() for row in self._append(name, own, age)]
        self._database.insert_many(_INSERT, rows)

    def confirm(self) -> None:
        self._unconfirmed.clear()

    def reread(self) -> None:
        for name in self._unconfirmed:
            self._size -= len(self._logs.pop(name, ()))
            self._last_read = None
            self._read.cache_clear()
            self.restore(name)
        self.confirm()

    # Reading. Entries from before `since_age` have expired, whether or not they are deleted yet.

    def of_job(self, job: str, since_age: int, names: Iterable[str] | None = None) -> Iterator[Entry]:
        """Newest first, on these resources or on all."""
        places = (
            self._places(name, log, log.matching(job, log.first_since(since_age)))
            for name, log in self._chosen(names)
        )
        for place in heapq.merge(*places, reverse=True):
            if (entry := self._read(place)) and entry.told.job == job:
                yield entry

    def newest_age_of(self, job: str, since_age: int, name: str) -> int | None:
        """From memory alone, so it is now and then another job's."""
        for _, log in self._chosen([name]):
            for number in log.matching(job, log.first_since(since_age)):
                return log.age_of(number)
        return None

    def page(
        self,
        outcomes: list[str],
        since_age: int,
        names: Iterable[str] | None,
        before: Place | None,
        most: int,
    ) -> list[Entry]:
        """Newest first."""
        places = (self._marked(outcomes, since_age, name, before) for name, _ in self._chosen(names))
        return list(filter(None, map(self._read, islice(heapq.merge(*places, reverse=True), most))))

    def newest(self, outcomes: list[str], since_age: int, name: str, before: Place | None) -> Place | None:
        """From memory alone."""
        for _, log in self._chosen([name]):
            start, end = log.first_since(since_age), _end_before(name, log, before)
            if (last := log.last_marked([MARKS[each] for each in outcomes], start, end)) is not None:
                return log.age_of(last), name, last
        return None

    def counts(self, name: str, since_age: int) -> dict[str, int]:
        """By outcome."""
        log = self._logs.get(name) or _EMPTY
        return dict(zip(MARKS, log.counts(log.first_since(since_age)).values(), strict=True))

    def is_cut(self, name: str, since_age: int) -> bool:
        """Whether its oldest entries went for want of room, before they had expired."""
        log = self._logs.get(name) or _EMPTY
        return 0 < log.first == log.first_since(since_age)

    def failures_in_a_row(self, name: str, since_age: int) -> int:
        """Since a job last finished."""
        if not (log := self._logs.get(name)):
            return 0
        start = log.first_since(since_age)
        finished = log.last_marked([MARKS["on_time"], MARKS["late"]], start, log.end)
        return log.count(MARKS["failed"], finished or start, log.end)

    # Forgetting, a slice at a time.

    @property
    def is_too_large(self) -> bool:
        return self._size > MOST_ENTRIES

    def shrink(self) -> None:
        """The resources that have most lose their oldest, so one's flood leaves the others alone."""
        largest = heapq.nlargest(_SLICE_RESOURCES, self._logs.items(), key=lambda each: len(each[1]))
        enough, left = len(largest[0][1]) // 2, _SLICE_ENTRIES
        for name, log in largest:
            if left > 0 and len(log) > enough:
                second = log.blocks[1] if len(log.blocks) > 1 else log.end
                entry = max(log.block_of(log.first + min(len(log) // 8, left)), second)
                left -= entry - log.first
                self._drop_before(name, entry)

    def sweep(self, before_age: int) -> Iterator[None]:
        """Beside live entries an expired one stays, which shows that nothing was cut."""
        for count, name in enumerate(list(self._logs), 1):
            while log := self._logs.get(name):
                live = log.first_since(before_age)
                if live == log.end and len(log) <= _SLICE_ENTRIES:
                    self._drop_before(name, log.end)
                    break
                entry = log.block_of(min(max(live - 1, log.first), log.first + _SLICE_ENTRIES))
                if entry == log.first:
                    break
                self._drop_before(name, entry)
                yield
            if count % _SLICE_RESOURCES == 0:
                yield

    def _append(self, name: str, groups: Iterator[Group], age: int) -> Iterator[SqlRow]:
        if (log := self._logs.get(name)) is None:
            log = self._logs[name] = JobLog(0)
        before = log.end
        for first, index, body in log.append(groups, age):
            yield name, first, _encode(index), self._compress(body)
        self._size += log.end - before

    def _drop_before(self, name: str, entry: int) -> None:
        log, self._last_read = self._logs[name], None
        self._unconfirmed.add(name)
        self._size -= entry - log.first
        if entry == log.end:
            del self._logs[name]
            self._database.query("DELETE FROM history WHERE resource = ?", (name,))
        else:
            log.drop_before(entry)
            self._database.query("DELETE FROM history WHERE resource = ? AND first < ?", (name, entry))

    def _chosen(self, names: Iterable[str] | None) -> Iterable[tuple[str, JobLog]]:
        if names is None:
            return self._logs.items()
        return [(name, self._logs[name]) for name in names if name in self._logs]

    def _marked(
        self, outcomes: list[str], since_age: int, name: str, before: Place | None
    ) -> Iterator[Place]:
        log, marks = self._logs[name], [MARKS[outcome] for outcome in outcomes]
        start, end = log.first_since(since_age), _end_before(name, log, before)
        return self._places(name, log, log.marked(marks, start, end))

    @staticmethod
    def _places(name: str, log: JobLog, numbers: Iterator[int]) -> Iterator[Place]:
        return ((log.age_of(number), name, number) for number in numbers)

    def _fetch(self, place: Place) -> Entry | None:
        """None if its block is damaged."""
        _, name, number = place
        log = self._logs[name]
        (group, groups, row), mark = log.place_of(number), log.mark_of(number)
        try:
            if not self._last_read or self._last_read[0] != (name, number - row):
                # A block is its groups end to end, so that it can grow. This makes an array of them.
                body = b"\xdd" + groups.to_bytes(4) + self._body(name, log, log.block_of(number))
                self._last_read = (name, number - row), entries.unpack(_split(body)[group])
            return Entry(place, _OUTCOMES[mark], *self._last_read[1].read(row, mark))
        except (msgspec.DecodeError, zstandard.ZstdError, struct.error, LookupError, TypeError, ValueError):
            return None

    def _body(self, name: str, log: JobLog, first: int) -> bytes:
        if log.open_block and first == log.blocks[-1]:
            return log.open_block
        rows = self._database.query(
            "SELECT body FROM history WHERE resource = ? AND first = ?", (name, first)
        )
        return self._decompress(rows[0][0])


def copy(source: Database, target: Database, name: str, age_shift: int) -> None:
    for _, first, finder, body in _blocks(source, "finder, body", name):
        with suppress(msgspec.DecodeError, TypeError):
            index = decode_index(finder)
            index.ages = [age + age_shift for age in index.ages]
            target.query(_INSERT, (name, first, _encode(index), body))


def begin_with_endings(source: Database, target: Database, name: str | None, age_shift: int) -> None:
    """Format 2 kept no history, but its latest endings can be listed: of one resource, or of all."""
    among, bounds = ("WHERE key > ? AND key < ?", key_range(name)) if name else ("", ())
    rows = source.query(
        f"SELECT age, key, how, at, late_by, detail FROM endings {among} ORDER BY age DESC, at DESC LIMIT ?",
        (*bounds, _ENDINGS_OF_FORMAT_2),
    )
    history, written = History(target), {}
    for age, key, how, at, late_by, detail in reversed(rows):
        resource, _, job = key.decode().partition("/")
        effect = Effect(resource, events=[Event(how, job, at, late_by, detail and detail.decode())])
        for row in history._append(resource, entries.groups_of([effect], 1), age + age_shift):
            written[row[:2]] = row
    target.insert_many(_INSERT, list(written.values()))


def _blocks(database: Database, columns: str, name: str | None) -> Iterator[SqlRow]:
    """Each block's resource and first entry, and then these columns."""
    among, only = ("", ()) if name is None else ("AND resource = ?", (name,))
    after = (name or "", -1)
    while page := database.query(
        f"SELECT resource, first, {columns} FROM history WHERE (resource, first) > (?, ?) {among} "
        "ORDER BY resource, first LIMIT ?",
        (*after, *only, _PAGE_BLOCKS),
    ):
        yield from page
        after = page[-1][:2]


def _end_before(name: str, log: JobLog, place: Place | None) -> int:
    if place is None:
        return log.end
    age, resource, number = place
    if name == resource:
        return min(max(number, log.first), log.end)
    return log.first_since(age + (name < resource))
