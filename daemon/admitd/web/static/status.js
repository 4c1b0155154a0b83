// Asks the daemon for what the reader is looking at, once a second, and draws it.

import { figure, html, part, quoted, show } from "./dom.js";
import { counted, number, time, zone, zoneMinutes, zoneName } from "./format.js";
import { drawResource } from "./resource.js";
import { blocker } from "./sentences.js";

const REFRESH_MS = 1000;
const TIMEOUT_MS = 10_000;
const STATES = {
  serving: ["good", "Serving"],
  starting: ["warn", "Starting", "The daemon is restoring its state."],
  standby: ["calm", "Standby", "Another daemon owns the state. This one takes over when that one stops."],
  disconnected: ["bad", "No broker", "No request can arrive until the connection is back. Promises are kept."],
  unwritable: ["bad", "Store failing", "Requests wait unanswered until the store takes writes again."],
  refused: ["bad", "Answers refused", "The broker does not let this daemon publish. Check its access rules."],
  unreachable: ["bad", "Unreachable", "The daemon does not answer. This is the last that it said."],
};

const view = { resource: location.hash.slice(1), search: "", page: 0, all_rejections: false, jobs: "auto", job_page: 0, job: "" };
let latest, timer, request;

async function refresh() {
  clearTimeout(timer);
  request?.abort();
  const own = (request = new AbortController());
  const giveUp = setTimeout(() => own.abort(), TIMEOUT_MS);
  const query = new URLSearchParams({ ...view, zone: zoneName(), zone_minutes: zoneMinutes() });
  const data = await fetch(`page/data?${query}`, { signal: own.signal })
    .then((response) => (response.ok ? response.json() : null))
    .catch(() => null);
  clearTimeout(giveUp);
  if (own !== request) return;
  if (isLive()) timer = setTimeout(refresh, REFRESH_MS);
  drawState(data?.state ?? "unreachable", data?.status);
  if (!data) return;
  if (data.busy && latest?.selected?.summary.name === view.resource) data.selected = latest.selected;
  view.resource ||= data.selected?.summary.name ?? "";
  view.page = data.list.page;
  view.job_page = data.selected?.plan.page ?? 0;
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
  drawTroubles(data);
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
  drawResource(data, view.resource);
  drawRejections(data);
}

function drawTroubles({ troubles, more_troubles: more, now }) {
  part("troubles").hidden = !troubles.length;
  show(part("troubles"),
    html("ul", {}, troubles.map(({ resource, at_risk: atRisk, blockers }) => html("li", {},
      html("strong", {}, html("a", { href: `#${resource}` }, resource), atRisk > 0 && `: ${counted(atRisk, "promise")} at risk`),
      html("p", {}, blockers.map((each) => [blocker(each, now), " "]))))),
    more > 0 && html("p", { class: "nothing" }, `And ${counted(more, "more resource")}, first in the list below.`));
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
      : row.failing ? ["bad", "failing"]
      : row.paused ? ["warn", "paused"]
      : row.unattended ? ["bad", "no worker"]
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

function drawRejections({ rejections, now }) {
  const item = ({ resource, at, job, reason, sentence }) => html("li", {},
    html("span", { class: "at" }, time(at, now)),
    html("p", {},
      view.all_rejections && [html("a", { href: `#${resource}` }, resource), " "],
      quoted(job), " ", html("span", { class: "why" }, sentence)),
    html("span", { class: "reason" }, reason));
  show(part("rejections"), rejections.length ? rejections.map(item) : html("li", { class: "nothing" }, "None."));
}

function isLive() {
  return part("live").checked && !document.hidden;
}

function turnJobs(pages) {
  look({ jobs: part("late-only").checked ? "late" : "all", job_page: Math.max(view.job_page + pages, 0) });
}

function look(change) {
  Object.assign(view, change);
  refresh();
}

part("search").addEventListener("input", ({ target }) => look({ search: target.value, page: 0 }));
part("previous").addEventListener("click", () => look({ page: Math.max(view.page - 1, 0) }));
part("next").addEventListener("click", () => look({ page: view.page + 1 }));
part("all-rejections").addEventListener("change", ({ target }) => look({ all_rejections: target.checked }));
part("late-only").addEventListener("change", ({ target }) => look({ jobs: target.checked ? "late" : "all", job_page: 0 }));
part("previous-jobs").addEventListener("click", () => turnJobs(-1));
part("next-jobs").addEventListener("click", () => turnJobs(1));
part("job").addEventListener("input", ({ target }) => look({ job: target.value }));
part("live").addEventListener("change", refresh);
addEventListener("hashchange", () => look({ resource: location.hash.slice(1), jobs: "auto", job_page: 0 }));
addEventListener("resize", () => latest && draw(latest));
document.addEventListener("visibilitychange", () => isLive() && refresh());
refresh();
