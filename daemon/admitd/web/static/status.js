// Asks the daemon for what the reader is looking at, once a second, and draws it.

import { curve, timeline } from "./charts.js";
import { html, quoted, show } from "./dom.js";
import { counted, length, number, time, zone, zoneMinutes } from "./format.js";

const REFRESH_MS = 1000;
const TIMEOUT_MS = 10_000;
const STATES = {
  serving: ["good", "Serving"],
  starting: ["warn", "Starting", "The daemon is restoring its state."],
  standby: ["calm", "Standby", "Another daemon owns the state. This one takes over when that one stops."],
  disconnected: ["bad", "No broker", "No request can arrive until the connection is back. Promises are kept."],
  unwritable: ["bad", "Store failing", "Requests wait unanswered until the store takes writes again."],
  unreachable: ["bad", "Unreachable", "The daemon does not answer. This is the last that it said."],
};

const part = (id) => document.getElementById(id);
const view = { resource: location.hash.slice(1), search: "", page: 0, all_rejections: false };
let latest, timer, request;
let paused = false;

async function refresh() {
  clearTimeout(timer);
  request?.abort();
  const own = (request = new AbortController());
  const giveUp = setTimeout(() => own.abort(), TIMEOUT_MS);
  const query = new URLSearchParams({ ...view, zone_minutes: zoneMinutes() });
  const data = await fetch(`page/data?${query}`, { signal: own.signal })
    .then((response) => (response.ok ? response.json() : null))
    .catch(() => null);
  clearTimeout(giveUp);
  if (own !== request) return;
  if (!paused && !document.hidden) timer = setTimeout(refresh, REFRESH_MS);
  drawState(data?.state ?? "unreachable", data?.status);
  if (!data) return;
  if (data.busy && latest?.selected?.reading.name === view.resource) data.selected = latest.selected;
  view.resource ||= data.selected?.reading.name ?? "";
  view.page = data.list.page;
  draw((latest = data));
}

function drawState(state, status) {
  const [tone, label, meaning] = STATES[state];
  document.body.dataset.state = state;
  show(part("state"), html("span", { class: `pill ${tone}` }, label));
  show(part("banner"), meaning && html("p", { class: `banner ${tone}` }, meaning, status && html("small", {}, status)));
}

function draw(data) {
  const { totals } = data;
  const active = data.state !== "standby" && data.state !== "starting";
  document.title = `${totals.at_risk ? `(${number(totals.at_risk)} at risk) ` : ""}${data.name} · admitd`;
  show(part("name"), data.name);
  show(part("version"), `admitd ${data.version}`);
  show(part("clock"), data.clock === "wall" ? `${time(data.now, data.now)} ${zone()}` : "Logical clock");
  show(part("totals"), active && [
    figure("Resources", number(totals.resources)),
    figure("Jobs waiting", number(totals.waiting)),
    figure("Promises at risk", number(totals.at_risk), totals.at_risk > 0),
    figure("Accepted since start", number(totals.accepted)),
    figure("Rejected since start", number(totals.rejected)),
  ]);
  part("empty").hidden = !active || totals.resources > 0 || data.busy;
  part("board").hidden = totals.resources === 0;
  if (totals.resources === 0) return drawWelcome(data.prefix);
  drawList(data.list);
  drawSelected(data);
  drawRejections(data);
}

function figure(label, value, alarming) {
  return html("div", { class: alarming ? "late" : null }, html("dt", {}, label), html("dd", {}, value));
}

function drawWelcome(prefix) {
  const topic = `${prefix}/printer/submit`.replaceAll("'", "'\\''");
  const batch = '{"id": "b1", "jobs": [{"id": "poster", "duration": "2m", "due_in": "10m"}]}';
  show(part("empty"),
    html("h2", {}, "No resources yet"),
    html("p", {}, "A resource appears with its first batch. Send one to this daemon's broker:"),
    html("pre", {}, `mosquitto_pub -q 1 -t '${topic}' \\\n  -m '${batch}'`));
}

function drawList({ rows, first, matches }) {
  show(part("resources"), rows.map((row) => {
    const [tone, doing] = row.at_risk ? ["bad", `${number(row.at_risk)} at risk`]
      : row.waiting ? ["good", `${number(row.waiting)} waiting`]
      : row.running ? ["good", "running"] : ["idle", "idle"];
    return html("li", {},
      html("a", { href: `#${row.name}`, class: tone, "aria-current": row.name === view.resource ? "true" : null },
        html("span", { class: "name", title: row.name }, row.name), html("span", { class: "doing" }, doing)));
  }));
  show(part("range"), matches ? `${number(first + 1)}–${number(first + rows.length)} of ${number(matches)}` : "No name matches");
  part("pager").hidden = matches > 0 && matches === rows.length;
  part("previous").disabled = first === 0;
  part("next").disabled = first + rows.length >= matches;
}

function drawSelected({ selected, busy, clock }) {
  part("charts").hidden = !selected;
  if (!selected) {
    const why = busy ? "The daemon is busy; waiting to read " : "This daemon has no resource named ";
    return show(part("summary"), html("p", { class: "nothing" }, why, quoted(view.resource), "."));
  }
  const { reading, outcomes } = selected;
  const { accepted = 0, ...rejected } = outcomes;
  const offered = Object.values(rejected).reduce((sum, count) => sum + count, accepted);
  const tags = [
    clock === "logical" && `now ${time(selected.now, 0)}`,
    `${selected.execution} execution`,
    `${selected.policy} policy`,
    selected.on_overrun === "shed" && "sheds late jobs",
    selected.overhead > 0 && `${length(selected.overhead)} overhead`,
  ];
  show(part("summary"),
    html("div", { class: "heading" },
      html("h2", {}, reading.name),
      html("ul", { class: "tags" }, tags.map((tag) => tag && html("li", {}, tag)))),
    html("dl", {},
      figure("Waiting", counted(reading.waiting, "job")),
      figure("Work", length(reading.work)),
      figure("Slack", reading.slack === null ? "–" : length(reading.slack), reading.slack < 0),
      figure("At risk", number(reading.at_risk), reading.at_risk > 0),
      figure("Accepted", offered ? `${number(accepted)} of ${number(offered)}` : "–")));
  const width = part("charts").clientWidth;
  show(part("timeline"), timeline(selected, width));
  show(part("curve"), curve(selected, width));
}

function drawRejections({ rejections, now }) {
  const item = ({ resource, at, job, reason, sentence }) => html("li", {},
    html("span", { class: "at" }, time(at, now)),
    html("p", {},
      view.all_rejections && [html("a", { href: `#${resource}` }, resource), " "],
      quoted(job), " ", html("span", { class: "why" }, sentence)),
    html("span", { class: "reason" }, reason));
  show(part("rejections"), rejections.length ? rejections.map(item) : html("li", { class: "nothing" }, "None."));
}

function look(change) {
  Object.assign(view, change);
  refresh();
}

part("search").addEventListener("input", ({ target }) => look({ search: target.value, page: 0 }));
part("previous").addEventListener("click", () => look({ page: Math.max(view.page - 1, 0) }));
part("next").addEventListener("click", () => look({ page: view.page + 1 }));
part("all-rejections").addEventListener("change", ({ target }) => look({ all_rejections: target.checked }));
part("pause").addEventListener("click", ({ target }) => {
  paused = !paused;
  show(target, paused ? "Resume" : "Pause");
  refresh();
});
addEventListener("hashchange", () => look({ resource: location.hash.slice(1) }));
addEventListener("resize", () => latest && draw(latest));
document.addEventListener("visibilitychange", () => paused || document.hidden || refresh());
refresh();
