// The selected resource's pictures. Each also says in text what it shows.

import { html, jobLink, quoted, svg, visible } from "./dom.js";
import { counted, length, lengthTicks, number, time, timeTicks } from "./format.js";
import { laneName, waitsFor } from "./sentences.js";

const TICK_PIXELS = 100;
const NARROW_PIXELS = 600;
const CHARACTER_PIXELS = 8;
const COLUMN_SHARE = 0.11; // As in status.css.

export function timeline({ plan, now, settings }, width) {
  const { bars, axis } = plan;
  if (!bars.length) return html("p", { class: "nothing" }, plan.late_only ? "No job is late." : "Nothing is running or waiting.");
  const track = new Track(axis, now, width, bars.map((bar) => bar.job.length + laneName(bar.lane, settings).length), 4);
  const step = Math.min(60e6, ...bars.map((bar) => Math.max((bar.finish - bar.start) / 10 || 1e6, 1)));
  const row = (bar) => {
    const waits = waitsFor(bar, now);
    const when = (label, text) => html("td", { class: `when ${label.toLowerCase()}`, "data-label": label }, text);
    const spare = length(Math.abs(bar.spare), { inHours: Boolean(settings.zone) });
    return html("tr", { "data-key": `job ${bar.job}`, class: bar.finish > bar.deadline ? "late" : null },
      html("th", { scope: "row" }, jobLink(bar.job), " ", html("small", {}, laneName(bar.lane, settings)), waits && html("small", { class: "waits" }, waits)),
      track.cell(bar.running ? "Running" : bar.held ? "Held by the pause" : "Waiting",
        [svg("line", { class: "lead", x1: track.x(bar.finish), x2: track.x(bar.deadline) }), track.bar(bar)],
        [bar.not_before !== null && track.mark(bar.not_before, "release", "M0 -6V6M0 0H4"), track.mark(bar.deadline, "due", dueMark(bar.deadline, axis))]),
      when("Start", bar.held ? "paused" : time(bar.start, now, step)),
      when("Finish", bar.held ? "–" : time(bar.finish, now, step)),
      when("Due", time(bar.deadline, now, step)),
      html("td", { class: "spare" }, bar.finish > bar.deadline ? `${bar.spare < 0 ? `${spare} ` : ""}late` : spare));
  };
  return [
    track.table("Job", ["Start", "Finish", "Due"], "Spare", bars.map(row)),
    html("div", { class: "caption" },
      html("p", {}, plan.ends !== null ? `All work ends at ${time(plan.ends, now)}.` : "The pause has no end, so waiting jobs are drawn as if it ended now.",
        settings.zone && " Spare and slack count open time only."),
      legend(...track.keys(bars), bars.some((bar) => bar.not_before !== null) && ["release", "Not before"], ["due", "Deadline"])),
  ];
}

export function lanes({ lanes: { rows, axis }, now, settings }, width) {
  const track = new Track(axis, now, width, rows.map(({ lane, worker }) => 4 + (worker?.length ?? 0) + (settings.machines?.[lane]?.length ?? 0)), 2);
  const inHours = Boolean(settings.zone);
  const row = ({ lane, worker, vacant, bars, waiting, slack, ends }) => html("tr", { class: slack < 0 ? "late" : null },
    html("th", { scope: "row" }, `${lane} `, settings.machines?.[lane] && `${settings.machines[lane]} `, worker !== null ? quoted(worker) : vacant && html("small", {}, "no worker")),
    track.cell(`Lane ${lane}, ${ends !== null ? `busy until ${time(ends, now)}` : bars.length ? "paused" : "idle"}`, [
      bars.at(-1)?.finish < ends && track.rectangle("bar rest", bars.at(-1).finish, ends),
      bars.map((bar) => track.bar(bar))]),
    html("td", { class: "when", "data-label": "Waiting" }, number(waiting)),
    html("td", { class: "spare" }, slack === null ? "–" : slack < 0 ? `${length(-slack, { inHours })} behind` : length(slack, { inHours })));
  return [
    html("div", { class: "scrolls" }, track.table("Lane", ["Waiting"], "Slack", rows.map(row))),
    html("div", { class: "caption" }, html("p", {}),
      legend(...track.keys(rows.flatMap(({ bars }) => bars)), rows.some(({ bars, ends }) => bars.at(-1)?.finish < ends) && ["rest", "Further jobs"])),
  ];
}

// A table's column of bars on one axis of time.
class Track {
  constructor(axis, now, tableWidth, nameLengths, columns) {
    const nameShare = Math.min(Math.max((CHARACTER_PIXELS * Math.max(...nameLengths)) / tableWidth, 0.14), 0.28);
    Object.assign(this, { axis, now, nameShare });
    const pixels = tableWidth * (tableWidth < NARROW_PIXELS ? 1 : 1 - COLUMN_SHARE * columns - nameShare);
    this.marks = timeTicks(axis.start, axis.end, Math.max(2, pixels / TICK_PIXELS), now).filter(([at]) => this.share(at) < 96);
  }

  share(at) {
    const { start, end } = this.axis;
    return (100 * (Math.min(Math.max(at, start), end) - start)) / (end - start);
  }

  x(at) {
    return `${this.share(at)}%`;
  }

  rectangle(kind, from, to, ...children) {
    const width = `${Math.max(this.share(to) - this.share(from), 0.4)}%`;
    return svg("rect", { class: kind, x: this.x(from), width, y: -7, height: 14, rx: 3 }, children);
  }

  mark(at, kind, path) {
    return svg("svg", { x: this.x(at), y: "50%" }, svg("path", { class: kind, d: path }));
  }

  bar({ job, start, finish, deadline, running, held }) {
    const tip = () => svg("title", {}, visible(job));
    return [
      this.rectangle(running ? "bar running" : held ? "bar rest" : "bar", start, finish, tip()),
      finish > deadline && this.rectangle("bar over", Math.max(start, deadline), finish, tip())];
  }

  cell(label, bars, mark) {
    const upright = (kind, at) => svg("line", { class: kind, x1: this.x(at), x2: this.x(at), y2: "100%" });
    return html("td", { class: "track" },
      svg("svg", { role: "img", "aria-label": label },
        this.marks.map(([at]) => upright("grid", at)),
        svg("g", {}, bars),
        this.axis.closed.map(([from, to]) => svg("rect", { class: "closed", x: this.x(from), width: `${this.share(to) - this.share(from)}%`, height: "100%" })),
        this.now >= this.axis.start && upright("now", this.now),
        mark));
  }

  table(name, whens, spare, rows) {
    return html("table", {},
      html("thead", {}, html("tr", {},
        html("th", { scope: "col", width: `${Math.ceil(100 * this.nameShare)}%` }, name),
        html("th", { scope: "col", class: "track", "aria-label": "Time" },
          svg("svg", { "aria-hidden": true },
            this.marks.map(([at, label]) => svg("text", { x: this.x(at), y: 17, "text-anchor": this.share(at) < 4 ? "start" : "middle" }, label)))),
        whens.map((when) => html("th", { scope: "col", class: "when" }, when)),
        html("th", { scope: "col", class: "spare" }, spare))),
      html("tbody", {}, rows));
  }

  keys(bars) {
    return [
      bars.some((bar) => bar.running) && ["running", "Running"],
      ["waiting", "Waiting"],
      bars.some((bar) => bar.finish > bar.deadline) && ["over", "Late"],
      this.axis.closed.length > 0 && ["closed", "Closed"],
      this.now >= this.axis.start && ["now", "Now"]];
  }
}

export function curve({ curve: data, summary, now, settings }, width) {
  const unlike = "Some jobs wait for a time or for each other, so sums of work do not say what is tight. See the plan's spare time.";
  if (!data) return html("p", { class: "nothing" }, summary.waiting ? unlike : "No work is waiting.");
  const [bindingTime, bindingWork] = data.binding;
  const { slack, axis: { start: low, end: high, closed } } = data;
  const available = bindingWork + slack;
  const inHours = Boolean(settings.zone);
  const top = 1.12 * (Math.max(data.points.at(-1)[1], available) || 1e6);
  const levels = lengthTicks(top, 5, inHours);
  const [height, floor, ceiling] = [236, 212, 26];
  const left = 12 + 7 * Math.max(...levels.map(([, label]) => label.length));
  const x = (at) => left + ((width - left) * (at - low)) / (high - low);
  const y = (work) => floor - ((floor - ceiling) * work) / top;

  const stairs = `M${x(low)} ${floor}${data.points.map(([at, work]) => `H${x(at)}V${y(work)}`).join("")}H${x(high)}`;
  const verdict = slack ? `${length(Math.abs(slack), { inHours })} ${slack < 0 ? "short" : "to spare"}` : "no time to spare";
  const compared = (amount) => length(amount, { gap: Math.abs(slack), inHours });
  const [pointX, pointY, lineY] = [x(bindingTime), y(bindingWork), y(Math.max(available, 0))];
  const labelX = Math.min(Math.max(pointX, left + 20), width - 4 * verdict.length);
  const mood = slack < 0 ? "binding late" : "binding";
  return [
    svg("svg", { viewBox: `0 0 ${width} ${height}`, height, role: "img", "aria-label": `Promised work against available time: ${verdict} at the tightest point` },
      closed.map(([from, to]) => svg("rect", { class: "closed", x: x(from), width: x(to) - x(from), y: ceiling, height: floor - ceiling })),
      levels.map(([work, label]) => [
        svg("line", { class: "grid", x1: left, x2: width, y1: y(work), y2: y(work) }),
        svg("text", { x: left - 8, y: y(work) + 4, "text-anchor": "end" }, label)]),
      timeTicks(low, high, Math.max(3, (width - left) / TICK_PIXELS), now).filter(([at]) => x(at) < width - 30).map(([at, label]) => [
        svg("line", { class: "grid", x1: x(at), x2: x(at), y1: floor, y2: floor + 5 }),
        svg("text", { x: x(at), y: floor + 19, "text-anchor": "middle" }, label)]),
      svg("path", { class: "area", d: `${stairs}V${floor}Z` }),
      svg("svg", { class: "clipped", y: ceiling, height: floor - ceiling + 1 }, // The line leaves by the top.
        svg("polyline", { class: "available", points: data.available.map(([at, work]) => `${x(at)},${y(work) - ceiling}`).join(" ") })),
      svg("path", { class: "work", d: stairs }),
      svg("g", { class: mood },
        svg("line", { class: "leader", x1: pointX, x2: pointX, y1: ceiling - 4, y2: floor }),
        svg("line", { x1: pointX, x2: pointX, y1: pointY, y2: lineY }),
        svg("circle", { cx: pointX, cy: pointY, r: 4.5 }),
        svg("text", { x: labelX, y: ceiling - 10, "text-anchor": "middle" }, verdict))),
    html("figcaption", { class: "caption" },
      html("p", {},
        `Tightest ${settings.lanes > 1 ? `on lane ${data.lane}, ` : ""}at ${time(bindingTime, now)}, the deadline of `, jobLink(data.binding_job),
        `: ${compared(bindingWork)} due, `,
        available < 0 ? `${compared(-available)} before work on it can start.` : `${compared(available)} available.`,
        data.due_later > 0 && ` Not shown: ${counted(data.due_later, "job")} due later.`),
      legend(["work", "Work due"], ["available", "Time available"], closed.length > 0 && ["closed", "Closed"])),
  ];
}

function dueMark(deadline, { start, end }) {
  if (deadline > end) return "M-6 -4L0 0L-6 4Z";
  return deadline < start ? "M0 -4L-6 0L0 4Z" : "M0 -5L5 0L0 5L-5 0Z";
}

function legend(...keys) {
  return html("ul", { class: "legend", "aria-hidden": true },
    keys.filter(Boolean).map(([kind, label]) => html("li", { class: `key-${kind}` }, label)));
}
