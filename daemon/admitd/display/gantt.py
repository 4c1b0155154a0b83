"""The Gantt panels of a chart: a row for each lane, and a row for each job. Each returns its lower edge."""

import math
from itertools import groupby

from rich.cells import cell_len

from admitd.display.drawing import BLUE, GREEN, GREY, INK, ORANGE, RIGHT, Drawing
from admitd.display.labels import short_labels
from admitd.display.layout import Bar, ChartLayout
from admitd.display.printable import printable
from admitd.protocol.times import seconds
from admitd.protocol.wording import counted

CELL_PIXELS = 7.3  # Names are monospaced, so that their widths are known without the font.
_MONOSPACE = 'font-family="monospace"'
_LABEL_CELLS = 36
_ROW_PIXELS, _DENSE_PIXELS, _LANES_PIXELS = 22, 240, 768
_NAMED_JOBS = 40
_MOST_LANE_BARS = 1500
_COLOURS = {"earlier": GREY, "accepted": BLUE, "rejected": ORANGE}


class JobRows:
    """The promised jobs, then the rejected. Either group keeps its names if the batch has few jobs in it."""

    def __init__(self, layout: ChartLayout) -> None:
        self._lanes, self._machines = layout.lanes, _machine_labels(layout)
        self._groups = [group for group in (_fold_earlier(layout.promised), layout.rejected) if group]
        names = (bar.name for group in self._groups if _is_named(group) for bar in group)
        self._labels = short_labels(names, _LABEL_CELLS)

    def label_pixels(self) -> int:
        return round(
            CELL_PIXELS * max(map(cell_len, [*self._labels.values(), *self._machines.values()]), default=0)
        )

    def draw(self, drawing: Drawing, top: float) -> float:
        heights = [_ROW_PIXELS * len(group) if _is_named(group) else _DENSE_PIXELS for group in self._groups]
        bottom = top + (sum(heights) or _ROW_PIXELS)
        drawing.time_axis(top, bottom)
        rows, y = [], top
        for group, height in zip(self._groups, heights, strict=True):
            named = _is_named(group)
            size = 1 if named else math.ceil(len(group) / _DENSE_PIXELS)
            bars = [_joined(group[first : first + size]) for first in range(0, len(group), size)]
            row = height / len(bars)
            rows += [(bar, y + index * row, row, named) for index, bar in enumerate(bars)]
            if not named:
                what = "rejected" if group[0].kind == "rejected" else "promised"
                drawing.row_label(y + height / 2, f"{sum(bar.jobs for bar in group):,} {what}")
            y += height
        for bar, y, row, named in rows:
            if bar.start < drawing.end:
                _bar(drawing, bar, y + 0.15 * row * named, row * (0.7 if named else 1))
        drawing.shade_closures(top, bottom)
        for bar, y, row, named in rows:
            if bar.deadline <= drawing.end and not (named and bar.jobs > 1):
                drawing.box(drawing.x(bar.deadline) - 1, y, 2, row - named, INK)
            if named:
                self._annotate(drawing, bar, y + row / 2)
        return bottom

    def _annotate(self, drawing: Drawing, bar: Bar, y: float) -> None:
        if bar.jobs > 1:
            drawing.row_label(y, counted(bar.jobs, "promise"), 'font-style="italic"')
            return
        drawing.row_label(y, self._labels[bar.name], _MONOSPACE)
        notation, notes = drawing.notation, []
        if bar.kind != "rejected" and self._lanes > 1:
            notes.append(self._machines.get(bar.lane, f"lane {bar.lane}"))
        if bar.after:
            first = self._labels.get(bar.after[0]) or short_labels(bar.after[:1], _LABEL_CELLS)[bar.after[0]]
            notes.append(f"after {first}" + f" and {len(bar.after) - 1} more" * (len(bar.after) > 1))
        if drawing.start < bar.not_before <= drawing.end:
            drawing.area(f"M{drawing.x(bar.not_before):.1f} {y}l-7 -5v10Z", GREEN)
        if bar.kind == "rejected" and (
            bar.start < drawing.start or bar.finish > drawing.end or drawing.closures
        ):
            notes.append(f"needs {notation.rough_length(seconds(bar.work), up=True)}")
        if bar.deadline > drawing.end:
            notes.append(f"due {notation.rough_time(seconds(bar.deadline), 60)}")
            drawing.area(f"M{RIGHT + 3} {y - 5}l7 5l-7 5Z", INK)
        if not notes:
            return
        note, start, finish = ", ".join(notes), drawing.x(bar.start), drawing.x(bar.finish)
        pixels = 12 + 6.6 * cell_len(note)
        if finish + pixels < RIGHT:
            in_the_way = 0 < drawing.x(bar.deadline) - finish < pixels < RIGHT - drawing.x(bar.deadline)
            drawing.text((drawing.x(bar.deadline) if in_the_way else finish) + 6, y + 4, note)
        elif start - pixels > drawing.left:
            drawing.text(start - 6, y + 4, note, 'text-anchor="end"')
        else:
            drawing.box(start + 3, y - 6.5, pixels - 6, 13, "white")
            drawing.text(start + 6, y + 4, note)


def draw_lanes(drawing: Drawing, layout: ChartLayout, top: float) -> float:
    lanes = max([layout.lanes, *(bar.lane + 1 for bar in layout.promised)])
    row = min(_ROW_PIXELS, _LANES_PIXELS / lanes)
    bottom, machines = top + lanes * row, _machine_labels(layout)
    by_lane: list[list[Bar]] = [[] for _ in range(lanes)]
    for bar in layout.promised:
        by_lane[bar.lane].append(bar)
    drawing.time_axis(top, bottom)
    narrowest = (
        (RIGHT - drawing.left) * lanes / _MOST_LANE_BARS if len(layout.promised) > _MOST_LANE_BARS else 0
    )
    for lane, bars in enumerate(by_lane):
        if lane % math.ceil(14 / row) == 0:
            drawing.row_label(top + (lane + 0.5) * row, machines.get(lane, f"lane {lane}"))
        for _, neighbours in groupby(bars, lambda bar: drawing.x(bar.start) // max(narrowest, 3)):
            _bar(drawing, _joined(list(neighbours)), top + (lane + 0.15) * row, 0.7 * row, gap=1)
    drawing.shade_closures(top, bottom)
    if row == _ROW_PIXELS:
        for bar in layout.promised:
            _name_inside(drawing, bar, top + (bar.lane + 0.5) * row)
    return bottom


def _machine_labels(layout: ChartLayout) -> dict[int, str]:
    labels = short_labels(layout.lane_names.values(), _LABEL_CELLS)
    return {lane: labels[name] for lane, name in layout.lane_names.items()}


def _name_inside(drawing: Drawing, bar: Bar, y: float) -> None:
    """Only where it fits whole before the next closure. The rows below have every name."""
    start, name = drawing.x(bar.start), printable(bar.name)
    pauses = next((closes for closes, _ in drawing.closures if closes >= bar.start), bar.finish)
    if CELL_PIXELS * cell_len(name) + 8 <= drawing.x(min(bar.finish, pauses)) - start:
        drawing.text(start + 4, y + 4, name, f'{_MONOSPACE} fill="white"')


def _bar(drawing: Drawing, bar: Bar, y: float, height: float, gap: int = 0) -> None:
    start = drawing.x(bar.start)
    width = max(drawing.x(bar.finish) - start - gap, 2)
    drawing.box(start, y, width, height, _COLOURS[bar.kind], printable(bar.name) if bar.jobs == 1 else "")


def _is_named(group: list[Bar]) -> bool:
    return sum(bar.kind != "earlier" for bar in group) <= _NAMED_JOBS


def _fold_earlier(bars: list[Bar]) -> list[Bar]:
    """Among many promises, those between two jobs of a small batch share a row."""
    if len(bars) <= _NAMED_JOBS or not _is_named(bars):
        return bars
    folded: list[Bar] = []
    for kind, neighbours in groupby(bars, lambda bar: bar.kind):
        run = list(neighbours)
        folded += [_joined(run)] if kind == "earlier" else run
    return folded


def _joined(bars: list[Bar]) -> Bar:
    """It takes the batch's colour if any of them has it."""
    if len(bars) == 1:
        return bars[0]
    kind = next((bar.kind for bar in bars if bar.kind != "earlier"), bars[0].kind)
    start, finish = min(bar.start for bar in bars), max(bar.finish for bar in bars)
    return bars[-1]._replace(name="", kind=kind, start=start, finish=finish, jobs=len(bars))
