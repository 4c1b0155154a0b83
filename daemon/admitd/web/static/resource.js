// The selected resource.

import { curve, lanes, timeline } from "./charts.js";
import { figure, html, part, quoted, show } from "./dom.js";
import { counted, length, number, percent, time } from "./format.js";
import { blocker, ending, whereabouts } from "./sentences.js";

const NARROWEST_PIXELS = 240;

export function drawResource({ selected, busy, clock, troubles }, name) {
  part("charts").hidden = !selected;
  show(part("workers"), selected && workers(selected));
  show(part("estimates"), selected && estimates(selected));
  show(part("failures"), selected && failures(selected));
  if (!selected) {
    const why = busy ? "The daemon is busy; waiting to read " : "This daemon has no resource named ";
    return show(part("summary"), html("p", { class: "nothing" }, why, quoted(name), "."));
  }
  const told = troubles.some(({ resource }) => resource === name);
  show(part("summary"),
    html("div", { class: "heading" }, html("h2", {}, selected.summary.name), tags(selected, clock)),
    !told && selected.blockers.map((each) => html("p", { class: "note warn" }, blocker(each, selected.now))),
    figures(selected));
  const width = Math.max(part("charts").clientWidth, NARROWEST_PIXELS);
  show(part("lanes"), selected.lanes && [html("h3", {}, "Lanes"), lanes(selected, width)]);
  show(part("found"), selected.found && found(selected));
  show(part("timeline"), timeline(selected, width));
  show(part("curve"), curve(selected, width));
  drawPager(selected.plan);
}

function tags({ now, settings }, clock) {
  const texts = [
    clock === "logical" && `now ${time(now, 0)}`,
    settings.lanes > 1 && `${settings.lanes} lanes`,
    settings.zone && `${settings.hours || "closed at set times"} (${settings.zone})`,
    `${settings.execution} execution`,
    `${settings.policy} policy`,
    settings.on_overrun === "shed" && "sheds late jobs",
    settings.overhead > 0 && `${length(settings.overhead)} overhead`,
  ];
  return html("ul", { class: "tags" }, texts.map((text) => text && html("li", {}, text)));
}

function figures({ summary, outcomes, endings, settings }) {
  const { accepted = 0, ...rejected } = outcomes;
  const offered = Object.values(rejected).reduce((sum, count) => sum + count, accepted);
  const inHours = Boolean(settings.zone);
  const ended = Object.entries(endings).filter(([, count]) => count);
  return html("dl", {},
    figure("Waiting", counted(summary.waiting, "job")),
    figure("Work", length(summary.work, { inHours })),
    figure("Slack", summary.slack === null ? "–" : length(summary.slack, { inHours }), summary.slack < 0),
    figure("At risk", number(summary.at_risk), summary.at_risk > 0),
    figure("Accepted", offered ? `${number(accepted)} of ${number(offered)}` : "–"),
    ended.map(([how, count]) => figure(how[0].toUpperCase() + how.slice(1).replace("_", " "), number(count))),
    summary.target !== null && figure("Promises kept",
      [summary.kept === null ? "–" : percent(summary.kept), html("small", {}, ` target ${percent(summary.target)}`)],
      summary.kept !== null && summary.kept < summary.target));
}

function found({ found: { job, bar, ended }, now, settings }) {
  const bad = bar ? bar.finish > bar.deadline : ended && (ended.how !== "finished" || ended.late_by > 0);
  const fate = bar ? whereabouts(bar, now, settings.lanes)
    : ended === undefined ? "is not waiting or running, and the store cannot be asked how it ended."
    : ended ? ending(ended, now) : "is unknown: it was never accepted, or ended too long ago. Give the whole id.";
  return html("p", { class: `note ${bad ? "bad" : bar || ended ? "good" : "idle"}` }, quoted(job), " ", fate);
}

function drawPager({ late_only: lateOnly, first, bars, total, more }) {
  part("late-only").checked = lateOnly;
  part("job-pager").hidden = total <= bars.length;
  show(part("job-range"), `${number(first + 1)}–${number(first + bars.length)} of ${number(total)}${more ? " or more" : ""}${lateOnly ? " late" : ""}`);
  part("previous-jobs").disabled = first === 0;
  part("next-jobs").disabled = first + bars.length >= total;
}

function workers({ workers: { listed, total }, now, settings }) {
  if (!total) return null;
  return [
    html("h2", {}, "Workers"),
    table(["Worker", settings.lanes > 1 && "Lane", "Doing", "Heard"], listed.map(({ name, lane, job, heard }) => [
      quoted(name),
      settings.lanes > 1 && (lane === null ? "–" : String(lane)),
      job === null ? (lane === null ? "spare" : "idle") : quoted(job),
      heard === null ? "–" : `${Math.max(0, Math.floor((now - heard) / 1e6))}\u00a0s ago`])),
    total > listed.length && html("p", { class: "caption" }, `And ${number(total - listed.length)} more.`),
  ];
}

function estimates({ estimates: learnt }) {
  if (!learnt) return null;
  const times = (bias) => `${bias.toFixed(2)}\u00a0×`;
  return [
    html("h2", {}, "Estimates"),
    table(["Kind", "Real over declared time"], [
      ["All jobs", times(learnt.bias)], ...learnt.kinds.map(([kind, bias]) => [quoted(kind), times(bias)])]),
    html("p", { class: "caption" },
      learnt.more_kinds > 0 && `And ${counted(learnt.more_kinds, "kind")} with less bias. `,
      learnt.handover > 0 && `Handing over a job takes ${length(learnt.handover)}.`),
  ];
}

function failures({ failures: recent, now }) {
  return recent.length > 0 && [
    html("h2", {}, "Recent failures"),
    html("ul", { class: "log" }, recent.map(({ at, job, how, detail, worker }) => html("li", {},
      html("span", { class: "at" }, time(at, now)),
      html("p", {}, quoted(job), " ", detail && quoted(detail), worker && [" on ", quoted(worker)]),
      html("span", { class: "reason" }, how)))),
  ];
}

function table(headings, rows) {
  return html("table", {},
    html("thead", {}, html("tr", {}, headings.map((heading) => heading && html("th", { scope: "col" }, heading)))),
    html("tbody", {}, rows.map(([first, ...cells]) => html("tr", {},
      html("th", { scope: "row" }, first), cells.map((cell) => cell && html("td", {}, cell))))));
}
