"""An SVG drawing whose panels share one axis of time."""

import math
from collections.abc import Iterator
from datetime import timedelta
from html import escape

from admitd.core.calendar import DAY_US, Calendar
from admitd.display.notation import Notation
from admitd.protocol.times import SECOND, seconds

WIDTH, MARGIN, RIGHT = 960, 20, 910
BLUE, ORANGE, GREY, INK = "#0072b2", "#d55e00", "#8a94a0", "#1f2933"  # Distinct to colour-blind eyes.
GREEN = "#009e73"
GRID, SHADE = "#e4e7eb", "#d9dde3"
_MOST_CLOSURES = 200  # More would be stripes too thin to read.
_ROUND_STEPS_S = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10_800, 21_600, 43_200]


class Drawing:
    """Positions are pixels, and times microseconds."""

    def __init__(self, notation: Notation, calendar: Calendar, start: int, end: int, left: int) -> None:
        self.notation, self.start, self.end, self.left = notation, start, end, left
        closures = calendar.closures(start, end, _MOST_CLOSURES + 1)
        self.closures = closures if len(closures) <= _MOST_CLOSURES else []
        self._parts: list[str] = []

    def svg(self, title: str, height: float) -> str:
        return (
            f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{height:.0f}" '
            f'viewBox="0 0 {WIDTH} {height:.0f}" role="img" '
            f'font-family="sans-serif" font-size="12" fill="{INK}">\n'
            f'<title>{title}</title>\n<rect width="100%" height="100%" fill="white"/>\n'
            + "\n".join(self._parts)
            + "\n</svg>\n"
        )

    def x(self, time: int) -> float:
        share = (min(max(time, self.start), self.end) - self.start) / (self.end - self.start)
        return self.left + (RIGHT - self.left) * share

    def text(self, x: float, y: float, text: str, style: str = "") -> None:
        self._parts.append(f'<text x="{x:.1f}" y="{y:.1f}" {style}>{escape(text)}</text>')

    def row_label(self, y: float, text: str, style: str = "") -> None:
        self.text(self.left - 8, y + 4, text, f'text-anchor="end" {style}')

    def box(self, x: float, y: float, width: float, height: float, colour: str, tip: str = "") -> None:
        shape = f'<rect x="{x:.1f}" y="{y:.2f}" width="{width:.1f}" height="{height:.2f}" fill="{colour}"'
        self._parts.append(f"{shape}><title>{escape(tip)}</title></rect>" if tip else f"{shape}/>")

    def line(self, path: str, colour: str, style: str = "") -> None:
        self._parts.append(f'<path d="{path}" fill="none" stroke="{colour}" {style}/>')

    def area(self, path: str, colour: str, opacity: float = 1) -> None:
        self._parts.append(f'<path d="{path}" fill="{colour}" opacity="{opacity}"/>')

    def dot(self, x: float, y: float) -> None:
        self._parts.append(f'<circle cx="{x:.1f}" cy="{y:.1f}" r="4"/>')

    def legend(self, y: float, heading: str, key: list[tuple[str, str]]) -> None:
        self.text(MARGIN, y, heading, 'font-weight="bold"')
        x = self.left
        for label, colour in key + [("closed", SHADE)] * bool(self.closures):
            if colour == INK:
                self.line(f"M{x + 5} {y + 1}v-11" if label == "deadline" else f"M{x} {y}l10 -9", INK)
            elif colour == GREEN:
                self.area(f"M{x + 10} {y - 4}l-7 -5v10Z", GREEN)
            else:
                self.box(x, y - 10, 10, 11, colour)
            self.text(x + 15, y, label)
            x += 32 + round(6.2 * len(label))

    def shade_closures(self, top: float, bottom: float) -> None:
        """Drawn over the bars, so that a job is seen to pause."""
        if self.closures:
            edges = (
                f"M{self.x(start):.1f} {top:.1f}H{self.x(end):.1f}V{bottom:.1f}H{self.x(start):.1f}Z"
                for start, end in self.closures
            )
            self.area("".join(edges), SHADE, 0.8)

    def time_axis(self, top: float, bottom: float) -> None:
        step, shown_day = self.round_step((self.end - self.start) / 7), ""
        for time in self._ticks(step):
            x, label = self.x(time), self.notation.time(seconds(time))
            self.line(f"M{x:.1f} {top:.1f}V{bottom:.1f}", GRID)
            self.line(f"M{x:.1f} {bottom:.1f}v4", GREY)
            if moment := self.notation.moment(seconds(time)):
                weekday, _, day = self.notation.day(moment).rpartition(" ")
                clock = label.split()[-1][: 5 if step % (60 * SECOND) == 0 else None]
                label = f"{weekday} {clock}" if weekday else clock * (step < DAY_US)
                if day != shown_day:
                    self.text(x, bottom + (31 if label else 17), shown_day := day, 'text-anchor="middle"')
            self.text(x, bottom + 17, label, 'text-anchor="middle"')

    def round_step(self, least: float, largest_unit: int = DAY_US) -> int:
        """A round interval, in the reader's unit, of at least `least`."""
        unit = {"ms": 1000, "s": SECOND}.get(self.notation.unit or "")
        if unit is None and SECOND <= least <= min(_ROUND_STEPS_S[-1] * SECOND, largest_unit):
            return next(step * SECOND for step in _ROUND_STEPS_S if step * SECOND >= least)
        unit = largest_unit if unit is None and least > SECOND else 1
        power = 10 ** max(0, math.floor(math.log10(least / unit)))
        return next(int(size * power * unit) for size in (1, 2, 5, 10) if size * power * unit >= least)

    def _ticks(self, step: int) -> Iterator[int]:
        """Round on the reader's clock, on both sides of a change to summer time."""

        def offset(time: int) -> int:
            moment = self.notation.moment(seconds(time))
            return ((moment and moment.utcoffset()) or timedelta()) // timedelta(microseconds=1)

        first = offset(self.start)
        for time in range(self.start + -(self.start + first) % step, self.end + 1, step):
            shift = first - offset(time)
            yield time + shift if abs(shift) < step else time
