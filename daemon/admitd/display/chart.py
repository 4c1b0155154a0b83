"""A decision as an SVG file: the schedule as a Gantt chart, over promised work against available time."""

from collections.abc import Mapping, Sequence

from admitd.core.calendar import DAY_US
from admitd.display.drawing import BLUE, GREEN, GREY, GRID, INK, MARGIN, ORANGE, RIGHT, Drawing
from admitd.display.gantt import JobRows, draw_lanes
from admitd.display.layout import ChartLayout, Point
from admitd.display.notation import Notation
from admitd.display.printable import printable
from admitd.display.sentences import AskedJob, describe_rules
from admitd.protocol.answers import Calendar, Decision, PlannedJob
from admitd.protocol.times import seconds
from admitd.protocol.wording import counted

_LEAST_LEFT_PIXELS, _CURVE_PIXELS, _BETWEEN_PANELS_PIXELS = 170, 240, 64


def chart(
    decision: Decision,
    asked: Mapping[str, AskedJob],
    notation: Notation,
    earlier: Sequence[PlannedJob] = (),
    calendar: Calendar | None = None,
) -> str:
    """`earlier` are the promises that were waiting before this batch, each lane's in its order."""
    layout = ChartLayout(decision, asked, earlier, calendar)
    rows = JobRows(layout)
    left = max(_LEAST_LEFT_PIXELS, rows.label_pixels() + MARGIN + 8)
    drawing = Drawing(notation.under(decision.settings), layout.calendar, layout.origin, layout.end(), left)
    verb = "Dry run: would accept" if decision.dry_run else "Accepted"
    title = f"{verb} {len(decision.accepted):,} of {counted(len(asked), 'job')}"
    drawing.text(MARGIN, 30, title, 'font-size="18" font-weight="bold"')
    y = 58.0
    if rules := describe_rules(decision.settings):
        unknown = "" if layout.knows_closures else " Closed dates are not drawn."
        drawing.text(MARGIN, 50, printable(rules) + unknown)
        y += 20
    key = [("promised earlier", GREY)] * bool(earlier) + [("accepted", BLUE)]
    if layout.lanes > 1:
        drawing.legend(y, "Lanes", key)
        y = draw_lanes(drawing, layout, y + 14) + _BETWEEN_PANELS_PIXELS
    key += [("rejected, drawn up to its deadline", ORANGE), ("deadline", INK)]
    key += [("may start", GREEN)] * any(bar.not_before for bar in layout.promised + layout.rejected)
    drawing.legend(y, "Schedule", key)
    y = rows.draw(drawing, y + 14) + _BETWEEN_PANELS_PIXELS
    available = "time available" + " on all lanes" * (layout.lanes > 1)
    drawing.legend(y, "Work due by then", [("promised", BLUE), ("offered", ORANGE), (available, INK)])
    return drawing.svg(title, _draw_work(drawing, layout, y + 14) + 20)


def _draw_work(drawing: Drawing, layout: ChartLayout, top: float) -> float:
    bottom, left = top + _CURVE_PIXELS, drawing.left
    promised, offered = (
        [point for point in points if point.time <= drawing.end]
        for points in (layout.promised_work, layout.offered_work)
    )
    most = max([1, layout.available(drawing.end), *(point.work for point in offered)]) * 1.04

    def y(work: float) -> float:
        return bottom - _CURVE_PIXELS * work / most

    def stairs(points: list[Point]) -> str:
        by_pixel = {round(drawing.x(point.time)): y(point.work) for point in points}
        return f"M{left} {bottom}" + "".join(f"H{x}V{at:.1f}" for x, at in by_pixel.items()) + f"H{RIGHT}"

    drawing.shade_closures(top, bottom)
    drawing.time_axis(top, bottom)
    largest_unit = DAY_US if drawing.notation.whole_days else DAY_US // 24
    for work in range(0, int(most) + 1, drawing.round_step(most / 6, largest_unit)):
        drawing.line(f"M{left} {y(work):.1f}H{RIGHT}", GRID)
        drawing.row_label(y(work), drawing.notation.length(seconds(work)))
    drawing.area(f"{stairs(promised)}V{bottom}Z", BLUE, 0.15)
    drawing.line(stairs(offered), ORANGE, 'stroke-width="2"')
    drawing.line(stairs(promised), BLUE, 'stroke-width="2"')
    corners = {time for closure in drawing.closures for time in closure}
    corners |= {drawing.start + (drawing.end - drawing.start) * step // 40 for step in range(41)}
    slope = (f"{drawing.x(time):.1f} {y(layout.available(time)):.1f}" for time in sorted(corners))
    drawing.line(f"M{'L'.join(slope)}", INK)
    if not (cut := layout.cut()):
        return bottom + 24
    if cut.time <= drawing.end:
        x = drawing.x(cut.time)
        drawing.line(f"M{x:.1f} {top}V{bottom}", INK, 'stroke-dasharray="3 3"')
        for work in (cut.work, layout.available(cut.time)):
            drawing.dot(x, y(work))
    drawing.text(
        MARGIN, bottom + 56, _caption(drawing, cut, layout.available(cut.time)), 'font-weight="bold"'
    )
    return bottom + 56


def _caption(drawing: Drawing, cut: Point, available: int) -> str:
    notation, over = drawing.notation, cut.work > available
    due = notation.rough_length(seconds(cut.work), up=over)
    free = notation.rough_length(seconds(available), up=not over)
    gap = notation.rough_length(seconds(abs(cut.work - available)), up=over)
    name, verdict = ("Binding cut", "too much") if over else ("Tightest cut", "to spare")
    time = notation.rough_time(seconds(cut.time), seconds(cut.work))
    where = "dotted" if cut.time <= drawing.end else "beyond the edge"
    return f"{name} at {time} ({where}): {due} of work in {free}, {gap} {verdict}"
