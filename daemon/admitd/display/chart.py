"""A decision as an SVG file: the schedule as a Gantt chart, over promised work against available time."""

import math
from collections.abc import Mapping, Sequence
from datetime import timedelta
from html import escape
from operator import attrgetter
from typing import NamedTuple

from rich.cells import cell_len, set_cell_size

from admitd.display.curves import Curves, Point, curves
from admitd.display.sentences import Asked, Notation, counted
from admitd.display.terminal import printable
from admitd.protocol.answers import Decision, PlannedJob
from admitd.protocol.times import SECOND, from_seconds, seconds

_WIDTH, _LEFT, _RIGHT = 960, 170, 910
_ROW, _GANTT_HEIGHT, _CURVE_HEIGHT = 22, 480, 240
_NAMED_ROWS, _MOST_ROWS = 40, 480
_LABEL_CELLS = 20
_BLUE, _ORANGE, _GREY, _INK = "#0072b2", "#d55e00", "#8a94a0", "#1f2933"  # Distinct to colour-blind eyes.
_CLOCK_STEPS = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10_800, 21_600, 43_200]


class _Bar(NamedTuple):
    """Times are microseconds after the origin."""

    name: str
    colour: str
    start: int
    finish: int
    deadline: int


def chart(
    decision: Decision, asked: Mapping[str, Asked], notation: Notation, earlier: Sequence[PlannedJob] = ()
) -> str:
    """`earlier` are the promises that were waiting before this batch, in EDF order."""
    lines, bars = curves(decision, asked, earlier), _bars(decision, asked, earlier)
    span = max([0, *(max(bar.finish, bar.deadline) for bar in bars)]) or SECOND
    drawing = _Drawing(notation, from_seconds(decision.origin), span + span // 40)
    verb = "Dry run: would accept" if decision.dry_run else "Accepted"
    title = f"{verb} {len(decision.accepted):,} of {counted(len(asked), 'job')}"
    drawing.text(20, 30, title, 'font-size="18" font-weight="bold"')
    key = [("accepted", _BLUE), ("rejected, drawn up to its deadline", _ORANGE), ("deadline", _INK)]
    drawing.legend(58, "Schedule", [("promised earlier", _GREY), *key] if earlier else key)
    top = drawing.gantt(72, bars) + 78
    key = [("promised", _BLUE), ("offered", _ORANGE), ("time available", _INK)]
    drawing.legend(top - 14, "Work due by then", key)
    height = drawing.work_against_time(top, lines) + 20
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{_WIDTH}" height="{height:.0f}" '
        f'viewBox="0 0 {_WIDTH} {height:.0f}" role="img" '
        f'font-family="sans-serif" font-size="12" fill="{_INK}">\n'
        f'<title>{title}</title>\n<rect width="100%" height="100%" fill="white"/>\n'
        + "\n".join(drawing.parts)
        + "\n</svg>\n"
    )


def _bars(decision: Decision, asked: Mapping[str, Asked], earlier: Sequence[PlannedJob]) -> list[_Bar]:
    origin = from_seconds(decision.origin)
    overhead = from_seconds(decision.settings.overhead) if decision.settings else 0
    planned = [(job, _GREY) for job in earlier] + [(job, _BLUE) for job in decision.accepted]
    bars, finish = [], 0
    for job, colour in sorted(
        planned, key=lambda entry: entry[0].deadline
    ):  # This batch may move the others.
        start, finish = finish, finish + from_seconds(job.duration) + overhead
        bars.append(_Bar(job.id, colour, start, finish, from_seconds(job.deadline) - origin))
    lost = []
    for rejection in decision.rejected:
        duration, deadline = map(from_seconds, asked[rejection.id])
        lost.append(
            _Bar(rejection.id, _ORANGE, deadline - origin - duration, deadline - origin, deadline - origin)
        )
    return bars + sorted(lost, key=attrgetter("deadline"))


class _Drawing:
    def __init__(self, notation: Notation, origin: int, span: int) -> None:
        self.parts: list[str] = []
        self._notation = notation
        self._origin = origin
        self._span = span

    def text(self, x: float, y: float, text: str, style: str = "") -> None:
        self.parts.append(f'<text x="{x:.1f}" y="{y:.1f}" {style}>{escape(text)}</text>')

    def legend(self, y: float, heading: str, key: list[tuple[str, str]]) -> None:
        self.text(20, y, heading, 'font-weight="bold"')
        x = _LEFT
        for label, colour in key:
            if colour == _INK:
                self._path(f"M{x + 5} {y + 1}v-11" if label == "deadline" else f"M{x} {y}l10 -9", _INK)
            else:
                self._box(x, y - 10, 10, 11, colour)
            self.text(x + 15, y, label)
            x += 36 + round(6.4 * len(label))

    def gantt(self, top: float, bars: list[_Bar]) -> float:
        """Returns its lower edge. Where jobs outnumber pixels, neighbours share a row."""
        named, rows = len(bars) <= _NAMED_ROWS, _merged(bars)
        height = _ROW * max(len(rows), 1) if named else _GANTT_HEIGHT
        row = height / max(len(rows), 1)
        self._time_axis(top, top + height)
        for index, bar in enumerate(rows):
            y, thickness, start = (
                top + (index + 0.15 * named) * row,
                row * (0.7 if named else 1),
                self._x(bar.start),
            )
            tip = printable(bar.name) if len(rows) == len(bars) else ""
            self._box(start, y, max(self._x(bar.finish) - start, 1.5), thickness, bar.colour, tip)
            self._box(self._x(bar.deadline) - 1, top + index * row, 2, row - named, _INK)
            if named:
                self._name(y + 12, bar)
        if not named:
            lost, first_lost = (sum(bar.colour == _ORANGE for bar in group) for group in (bars, rows))
            middle = top + (len(rows) - first_lost) * row
            groups = [(len(bars) - lost, "promised", top, middle), (lost, "rejected", middle, top + height)]
            for count, label, upper, lower in groups:
                if count:
                    self.text(_LEFT - 8, (upper + lower) / 2 + 4, f"{count:,} {label}", 'text-anchor="end"')
        return top + height

    def work_against_time(self, top: float, lines: Curves) -> float:
        bottom = top + _CURVE_HEIGHT
        most = max([self._span, *(point.work for point in lines.offered)]) * 1.04

        def y(work: float) -> float:
            return bottom - _CURVE_HEIGHT * work / most

        def stairs(points: list[Point]) -> str:
            by_pixel = {round(self._x(point.time), 0): y(point.work) for point in points}
            return (
                f"M{_LEFT} {bottom}" + "".join(f"H{x}V{at:.1f}" for x, at in by_pixel.items()) + f"H{_RIGHT}"
            )

        self._time_axis(top, bottom)
        for work in range(0, int(most) + 1, self._step(most / 6)):
            self._path(f"M{_LEFT} {y(work):.1f}H{_RIGHT}", "#e4e7eb")
            self.text(_LEFT - 8, y(work) + 4, self._notation.length(seconds(work)), 'text-anchor="end"')
        self.parts.append(f'<path d="{stairs(lines.promised)}V{bottom}Z" fill="{_BLUE}" opacity="0.15"/>')
        self._path(stairs(lines.offered), _ORANGE, 'stroke-width="2"')
        self._path(stairs(lines.promised), _BLUE, 'stroke-width="2"')
        self._path(f"M{_LEFT} {bottom}L{_RIGHT} {y(self._span):.1f}", _INK)
        if cut := lines.cut:
            x = self._x(cut.time)
            self._path(f"M{x:.1f} {top}V{bottom}", _INK, 'stroke-dasharray="3 3"')
            for work in (cut.work, cut.time):
                self.parts.append(f'<circle cx="{x:.1f}" cy="{y(work):.1f}" r="4"/>')
            self.text(20, bottom + 56, self._caption(cut), 'font-weight="bold"')
        return bottom + 56

    def _name(self, y: float, bar: _Bar) -> None:
        name = printable(bar.name)
        if cell_len(name) > _LABEL_CELLS:
            name = set_cell_size(name, _LABEL_CELLS - 1) + "\N{HORIZONTAL ELLIPSIS}"
        wide = cell_len(name) + 0.7 * sum(map(str.isupper, name)) > _LABEL_CELLS + 2
        self.text(_LEFT - 8, y, name, 'text-anchor="end"' + ' font-size="8"' * wide)
        if bar.start < 0:  # The axis cuts it short.
            needs, end = (
                f"needs {self._notation.length(seconds(bar.finish - bar.start))}",
                self._x(bar.finish),
            )
            inside = end > (_LEFT + _RIGHT) / 2
            self.text(_LEFT + 6 if inside else end + 6, y, needs, 'fill="white"' * inside)

    def _caption(self, cut: Point) -> str:
        due, free, gap = (
            self._notation.length(seconds(part)) for part in (*cut[::-1], abs(cut.work - cut.time))
        )
        name, verdict = ("Binding cut", "too much") if cut.work > cut.time else ("Tightest cut", "to spare")
        time = self._notation.time(seconds(self._origin + cut.time))
        return f"{name} at {time} (dotted): {due} of work in {free}, {gap} {verdict}"

    def _time_axis(self, top: float, bottom: float) -> None:
        step, first = self._step(self._span / 8), self._notation.moment(seconds(self._origin))
        local_offset = (first and first.utcoffset()) or timedelta()
        phase = -(self._origin + local_offset // timedelta(microseconds=1)) % step
        shown_day = ""
        for time in range(phase, self._span + 1, step):
            x, label = self._x(time), self._notation.time(seconds(self._origin + time))
            self._path(f"M{x:.1f} {top:.1f}V{bottom + 4:.1f}", "#e4e7eb")
            if moment := self._notation.moment(seconds(self._origin + time)):
                day, label = str(moment.date()), label.split()[-1]
                label = label[:5] if step % (60 * SECOND) == 0 else label
                if day != shown_day:
                    self.text(x, bottom + 31, shown_day := day, 'text-anchor="middle"')
            self.text(x, bottom + 17, label, 'text-anchor="middle"')

    def _step(self, least: float) -> int:
        """A round interval, in the reader's unit, of at least `least` microseconds."""
        unit = {"ms": 1000, "s": SECOND}.get(self._notation.unit or "")
        if unit is None and SECOND <= least <= _CLOCK_STEPS[-1] * SECOND:
            return next(step * SECOND for step in _CLOCK_STEPS if step * SECOND >= least)
        unit = 86_400 * SECOND if unit is None and least > SECOND else 1
        power = 10 ** max(0, math.floor(math.log10(least / unit)))
        return next(int(size * power * unit) for size in (1, 2, 5, 10) if size * power * unit >= least)

    def _x(self, time: int) -> float:
        return _LEFT + (_RIGHT - _LEFT) * max(time, 0) / self._span

    def _box(self, x: float, y: float, width: float, height: float, colour: str, tip: str = "") -> None:
        shape = f'<rect x="{x:.1f}" y="{y:.2f}" width="{width:.1f}" height="{height:.2f}" fill="{colour}"'
        self.parts.append(f"{shape}><title>{escape(tip)}</title></rect>" if tip else f"{shape}/>")

    def _path(self, path: str, colour: str, style: str = "") -> None:
        self.parts.append(f'<path d="{path}" fill="none" stroke="{colour}" {style}/>')


def _merged(bars: list[_Bar]) -> list[_Bar]:
    size, rows = math.ceil(len(bars) / _MOST_ROWS) or 1, []
    for rejected in (False, True):
        kind = [bar for bar in bars if (bar.colour == _ORANGE) == rejected]
        for first in range(0, len(kind), size):
            group = kind[first : first + size]
            rows.append(group[-1]._replace(start=min(bar.start for bar in group)))
    return rows
