// The selected resource.

import { resourceActions } from "./actions.js";
import { curve, lanes, timeline } from "./charts.js";
import { figure, html, jobLink, part, quoted, show } from "./dom.js";
import { counted, length, number, percent, time } from "./format.js";
import { period } from "./history.js";
import { blocker, laneName, OUTCOMES } from "./sentences.js";

const NARROWEST_PIXELS = 240;

export function drawResource(data, name) {
  const { selected, busy, clock, troubles, api } = data;
  part("charts").hidden = !selected;
  show(part("workers"), selected && workers(selected));
  show(part("estimates"), selected && estimates(selected));
  show(part("tenants"), selected && tenants(selected));
  if (!selected) {
    const why = busy ? "The daemon is busy; waiting to read " : "This daemon has no resource named ";
    return show(part("summary"), html("p", { class: "nothing" }, why, quoted(name), "."));
  }
  const told = troubles.some(({ resource }) => resource === name);
  show(part("summary"),
    html("div", { class: "heading" }, html("h2", {}, selected.summary.name), tags(selected, clock)),
    html("div", {}, !told && selected.blockers.map((each) => html("p", { class: "note warn" }, blocker(each, name, { ...data, now: selected.now }))),
      selected.suggests_learning && suggestion(selected, data.commands)),
    figures(selected, period(data)),
    api && resourceActions(selected.summary));
  const width = Math.max(part("charts").clientWidth, NARROWEST_PIXELS);
  show(part("lanes"), selected.lanes && [html("h3", {}, "Lanes"), lanes(selected, width)]);
  show(part("timeline"), timeline(selected, width));
  show(part("curve"), curve(selected, width));
  drawPager(selected.plan);
}

function tags({ now, settings }, clock) {
  const texts = [
    clock === "logical" && `now ${time(now, 0)}`,
    settings.machines ? counted(settings.lanes, "machine") : settings.lanes > 1 && `${settings.lanes} lanes`,
    settings.zone && `${settings.hours || "closed at set times"} (${settings.zone})`,
    `${settings.execution} execution`,
    `${settings.policy} policy`,
    settings.maximize === "value" && "maximizes value",
    settings.estimates === "learned" && "learned estimates",
    settings.on_overrun === "shed" && "sheds late jobs",
    settings.overhead > 0 && `${length(settings.overhead)} overhead`,
  ];
  return html("ul", { class: "tags" }, texts.map((text) => text && html("li", {}, text)));
}

function figures({ summary, settings }, kept) {
  const { counts, cut } = summary;
  const count = (outcome, list) => html("button",
    { type: "button", class: "link", "data-list": list, "data-ended": list === "endings" ? outcome : null }, `${number(counts[outcome])}${cut ? "+" : ""}`);
  const inHours = Boolean(settings.zone);
  return [html("dl", {},
    figure("Waiting", counted(summary.waiting, "job")),
    figure("Work", length(summary.work, { inHours })),
    figure("Slack", summary.slack === null ? "–" : length(summary.slack, { inHours }), summary.slack < 0),
    figure("At risk", number(summary.at_risk), summary.at_risk > 0),
    summary.target !== null && figure("Promises kept",
      [summary.kept === null ? "–" : percent(summary.kept), html("small", {}, ` target ${percent(summary.target)}`)],
      summary.kept !== null && summary.kept < summary.target)),
  html("dl", { class: "past" },
    figure(`Accepted in ${kept}`, `${number(counts.accepted)}${cut ? "+" : ""}`),
    figure("Rejected", count("rejected", "rejections")),
    Object.entries(OUTCOMES).map(([outcome, label]) => counts[outcome] > 0 && figure(label, count(outcome, "endings"))))];
}

function drawPager({ late_only: lateOnly, first, bars, total, more }) {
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
      settings.lanes > 1 && (lane === null ? "–" : laneName(lane, settings).replace(/^lane /, "")),
      job === null ? (lane === null ? "spare" : "idle") : jobLink(job),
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

function suggestion({ summary, estimates: { bias } }, { flags }) {
  return html("p", { class: "note calm" },
    `Jobs are being rejected, though those that run take ${Math.round(100 * bias)}% of the time that they declare. To plan by what they really take, set `,
    html("code", {}, 'estimates = "learned"'), ", or run ", html("code", {}, `admitd set ${summary.name} estimates=learned ${flags}`.trim()), ".");
}

function tenants({ tenants: listed }) {
  if (!listed.length) return null;
  const total = listed.reduce((sum, { accepted }) => sum + accepted, 0);
  const rounded = (share) => `${Math.round(1000 * share) / 10}%`;
  return [
    html("h2", {}, "Tenants"),
    html("div", { class: "scrolls" }, table(["Tenant", "Offered", "Accepted", "Its part", "Share"], listed.map(({ name, share, offered, accepted }) => [
      name === "*" ? "All others" : quoted(name),
      length(offered, { inHours: true }), length(accepted, { inHours: true }), total ? rounded(accepted / total) : "–", rounded(share)]))),
    html("p", { class: "caption" }, "Declared time, since each was given a share. What one does not ask for is lent to the others."),
  ];
}

function table(headings, rows) {
  return html("table", {},
    html("thead", {}, html("tr", {}, headings.map((heading) => heading && html("th", { scope: "col" }, heading)))),
    html("tbody", {}, rows.map(([first, ...cells]) => html("tr", {},
      html("th", { scope: "row" }, first), cells.map((cell) => cell && html("td", {}, cell))))));
}
