// The selected resource's two pictures. Each also says in text what it shows.

import { html, quoted, svg } from "./dom.js";
import { counted, length, ticks, time } from "./format.js";

const TICK_PIXELS = 90;

export function timeline({ timeline: bars, reading, now, origin }, width) {
  if (!bars.length) return html("p", { class: "nothing" }, "Nothing is running or waiting.");
  const low = Math.min(now, bars[0].start);
  const planned = Math.max(bars.at(-1).finish, now) - low || 1e6;
  // A deadline far beyond the plan would shrink every bar to a sliver, so it points off the edge instead.
  const reaches = bars.map((bar) => bar.deadline - low).filter((reach) => reach <= 4 * planned);
  const high = low + 1.04 * Math.max(planned, ...reaches);
  const share = (at) => (100 * (Math.min(Math.max(at, low), high) - low)) / (high - low);
  const x = (at) => `${share(at)}%`;
  const span = (from, to) => ({ x: x(from), width: `${Math.max(share(to) - share(from), 0.4)}%` });
  const marks = ticks(low, high, Math.max(2, (0.6 * width) / TICK_PIXELS), now).filter(([at]) => share(at) < 98);
  const step = Math.min(1e6, Math.max(planned / 10, 1));

  const row = (bar) => {
    const spare = bar.deadline - bar.finish;
    return html("tr", { class: spare < 0 ? "late" : null },
      html("th", { scope: "row" }, quoted(bar.job)),
      html("td", { class: "track" },
        svg("svg", { role: "img", "aria-label": `${bar.running ? "Running" : "Waiting"}, from ${time(bar.start, now, step)} to ${time(bar.finish, now, step)}` },
          marks.map(([at]) => svg("line", { class: "grid", x1: x(at), x2: x(at), y2: "100%" })),
          svg("line", { class: "lead", x1: x(bar.finish), x2: x(bar.deadline), y1: "50%", y2: "50%" }),
          svg("rect", { class: bar.running ? "bar running" : "bar", ...span(bar.start, bar.finish), y: 6, height: 14, rx: 3 }),
          spare < 0 && svg("rect", { class: "bar over", ...span(Math.max(bar.start, bar.deadline), bar.finish), y: 6, height: 14, rx: 3 }),
          svg("line", { class: "now", x1: x(now), x2: x(now), y2: "100%" }),
          svg("svg", { x: x(bar.deadline), y: "50%" }, svg("path", { class: "due", d: dueMark(bar.deadline, low, high) })))),
      html("td", { class: "when" }, time(bar.deadline, now, step)),
      html("td", { class: "spare" }, spare < 0 ? `${length(-spare)} late` : length(spare)));
  };

  const more = reading.waiting + reading.running - bars.length;
  return [
    html("table", {},
      html("thead", {}, html("tr", {},
        html("th", { scope: "col" }, "Job"),
        html("th", { scope: "col", class: "track", "aria-label": "Plan" },
          svg("svg", { "aria-hidden": true },
            marks.map(([at, label]) => svg("text", { x: x(at), y: 17, "text-anchor": "middle" }, label)))),
        html("th", { scope: "col", class: "when" }, "Due"),
        html("th", { scope: "col", class: "spare" }, "Spare"))),
      html("tbody", {}, bars.map(row))),
    html("div", { class: "caption" },
      html("p", {}, more > 0 && `Then ${counted(more, "more job")}, until ${time(origin + reading.work, now, step)}.`),
      legend(["running", "Running"], ["waiting", "Waiting"], bars.some((bar) => bar.finish > bar.deadline) && ["over", "Late"],
        ["due", "Deadline"], ["now", "Now"])),
  ];
}

export function curve({ curve: data, now, origin }, width) {
  if (!data) return html("p", { class: "nothing" }, "No work is waiting.");
  const [bindingTime, bindingWork] = data.binding;
  const [end, total] = data.points.at(-1);
  const available = bindingTime - origin;
  const slack = available - bindingWork;
  const low = Math.min(origin, data.points[0][0]);
  const high = low + 1.04 * (Math.max(end, origin + bindingWork) - low || 1e6);
  const top = 1.12 * (Math.max(total, available) || 1e6);
  const levels = ticks(0, top, 5);
  const [height, floor, ceiling] = [236, 212, 26];
  const left = 12 + 7 * Math.max(...levels.map(([, label]) => label.length));
  const x = (at) => left + ((width - left) * (at - low)) / (high - low);
  const y = (work) => floor - ((floor - ceiling) * work) / top;

  const stairs = `M${x(low)} ${floor}${data.points.map(([at, work]) => `H${x(at)}V${y(work)}`).join("")}H${x(high)}`;
  const lineEnd = Math.min(high, origin + top);
  const verdict = slack < 0 ? `${length(-slack)} short` : slack ? `${length(slack)} to spare` : "no time to spare";
  const [pointX, pointY, lineY] = [x(bindingTime), y(bindingWork), y(Math.max(available, 0))];
  const labelX = Math.min(Math.max(pointX, left + 20), width - 4 * verdict.length);
  const mood = slack < 0 ? "binding late" : "binding";
  return [
    svg("svg", { viewBox: `0 0 ${width} ${height}`, height, role: "img", "aria-label": `Promised work against available time: ${verdict} at the tightest point` },
      levels.map(([work, label]) => [
        svg("line", { class: "grid", x1: left, x2: width, y1: y(work), y2: y(work) }),
        svg("text", { x: left - 8, y: y(work) + 4, "text-anchor": "end" }, label)]),
      ticks(low, high, Math.max(3, (width - left) / TICK_PIXELS), now).filter(([at]) => x(at) < width - 30).map(([at, label]) => [
        svg("line", { class: "grid", x1: x(at), x2: x(at), y1: floor, y2: floor + 5 }),
        svg("text", { x: x(at), y: floor + 19, "text-anchor": "middle" }, label)]),
      svg("path", { class: "area", d: `${stairs}V${floor}Z` }),
      svg("path", { class: "available", d: `M${x(origin)} ${floor}L${x(lineEnd)} ${y(lineEnd - origin)}` }),
      svg("path", { class: "work", d: stairs }),
      svg("g", { class: mood },
        svg("line", { class: "leader", x1: pointX, x2: pointX, y1: ceiling - 4, y2: floor }),
        svg("line", { x1: pointX, x2: pointX, y1: pointY, y2: lineY }),
        svg("circle", { cx: pointX, cy: pointY, r: 4.5 }),
        svg("text", { x: labelX, y: ceiling - 10, "text-anchor": "middle" }, verdict))),
    html("figcaption", { class: "caption" },
      html("p", {},
        `Tightest at ${time(bindingTime, now)}, the deadline of `, quoted(data.binding_job),
        `: ${length(bindingWork)} due, `,
        available < 0 ? `${length(-available)} before the resource is free.` : `${length(available)} available.`,
        data.due_later > 0 && ` Not shown: ${counted(data.due_later, "job")} due later.`),
      legend(["work", "Work due"], ["available", "Time available"])),
  ];
}

function dueMark(deadline, low, high) {
  if (deadline > high) return "M-6 -4L0 0L-6 4Z";
  return deadline < low ? "M0 -4L-6 0L0 4Z" : "M0 -5L5 0L0 5L-5 0Z";
}

function legend(...keys) {
  return html("ul", { class: "legend", "aria-hidden": true },
    keys.filter(Boolean).map(([kind, label]) => html("li", { class: `key-${kind}` }, label)));
}
