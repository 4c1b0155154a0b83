// Asks the daemon for what the reader is looking at, once a second, and draws it.

import { act } from "./actions.js";
import { figure, html, part, show } from "./dom.js";
import { counted, number, time, zone, zoneMinutes, zoneName } from "./format.js";
import { drawEndings, drawFound, drawRejections, LONGEST_ID, period } from "./history.js";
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

const LONGEST_NAME = 64;

const linked = () => location.hash.slice(1, LONGEST_NAME + 2);
const view = {
  resource: linked(), search: "", page: 0, late_only: false, job_page: 0, job: "",
  all_rejections: false, rejections_before: "", all_endings: false, endings_before: "", ended: "",
};
const newer = { rejections: [], endings: [] }; // Where each earlier page began.
let latest, timer, request;

async function refresh() {
  clearTimeout(timer);
  request?.abort();
  const own = (request = new AbortController());
  const giveUp = setTimeout(() => own.abort(), TIMEOUT_MS);
  const query = new URLSearchParams({ ...view, job: [...view.job].slice(0, LONGEST_ID).join(""), zone: zoneName(), zone_minutes: zoneMinutes() });
  let data = await fetch(`page/data?${query}`, { signal: own.signal })
    .then((response) => (response.ok ? response.json() : null))
    .catch(() => null);
  clearTimeout(giveUp);
  if (own !== request) return;
  if (isLive()) timer = setTimeout(refresh, REFRESH_MS);
  drawState(data?.state ?? "unreachable", data?.status);
  if (!data) return;
  if (data.busy && latest?.selected?.summary.name === view.resource) data.selected = latest.selected;
  if (data.busy && !("endings" in data)) data = { ...latest, ...data };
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
    ["accepted", "rejected"].map((outcome) => figure(
      `${outcome[0].toUpperCase()}${outcome.slice(1)} in ${period(data)}`, `${number(totals.counts[outcome] ?? 0)}${totals.cut ? "+" : ""}`)),
  ]);
  part("empty").hidden = !active || totals.resources > 0 || data.busy;
  part("board").hidden = part("finder").hidden = totals.resources === 0;
  if (totals.resources === 0) return drawWelcome(data);
  drawList(data.list);
  drawResource(data, view.resource);
  drawFound(data, view.job);
  drawRejections(data, view, newer.rejections);
  drawEndings(data, view, newer.endings);
}

function drawTroubles(data) {
  const { troubles, more_troubles: more } = data;
  part("troubles").hidden = !troubles.length;
  part("troubles").className = `banner ${troubles.some(({ level }) => level > 2) ? "bad" : "warn"}`;
  show(part("troubles"),
    html("ul", {}, troubles.map(({ resource, at_risk: atRisk, blockers }) => html("li", { "data-key": resource },
      html("strong", {}, html("a", { href: `#${resource}` }, resource), atRisk > 0 && `: ${counted(atRisk, "promise")} at risk`),
      html("p", {}, blockers.map((each) => [blocker(each, resource, data), " "]))))),
    more > 0 && html("p", { class: "nothing" }, `And ${counted(more, "more resource")}, first in the list below.`));
}

function drawWelcome({ commands: { flags, resource, login } }) {
  const submit = ["admitd submit", resource ?? "RESOURCE", "-", flags].filter(Boolean).join(" ");
  show(part("empty"),
    html("h2", {}, "No resources yet"),
    html("p", {}, "A resource appears with its first batch. Send one from the daemon's host:"),
    html("pre", {}, `printf 'id,duration,due_in\\nposter,2m,10m\\n' |\n  ${submit}`),
    login && html("p", {}, "This broker may want a login or a certificate. Add ", html("code", {}, "--config FILE"), " to give them."));
}

function drawList({ rows, first, matches }) {
  show(part("resources"), rows.map((row) => {
    const [tone, doing] = row.at_risk ? ["bad", `${number(row.at_risk)} at risk`]
      : row.failing ? ["bad", "failing"]
      : row.unattended ? ["bad", "no worker"]
      : row.paused ? ["warn", "paused"]
      : row.vacant_lanes ? ["warn", `${number(row.vacant_lanes)} vacant`]
      : row.waiting ? ["good", `${number(row.waiting)} waiting`]
      : row.running ? ["good", "running"] : ["idle", "idle"];
    return html("li", { "data-key": row.name },
      html("a", { href: `#${row.name}`, class: tone, "aria-current": row.name === view.resource ? "true" : null },
        html("span", { class: "name", title: row.name }, row.name), html("span", { class: "doing" }, doing)));
  }));
  show(part("range"), matches ? `${number(first + 1)}–${number(first + rows.length)} of ${number(matches)}` : "No name matches");
  part("pager").hidden = matches > 0 && matches === rows.length;
  part("previous").disabled = first === 0;
  part("next").disabled = first + rows.length >= matches;
}

function isLive() {
  return part("live").checked && !document.hidden;
}

function look(change) {
  Object.assign(view, change);
  refresh();
}

function fromTheTop(list, change) {
  newer[list] = [];
  return { ...change, [`${list}_before`]: "" };
}

function followClick({ target }) {
  const button = target.closest("button");
  const { job, ended, list, action } = button?.dataset ?? {};
  if (action) return act(button.dataset, latest, refresh);
  if (job !== undefined) {
    document.querySelector("dialog")?.close();
    part("job").value = job;
    look({ job });
    part("job").focus();
  }
  if (list) {
    part(`all-${list}`).checked = false;
    look(fromTheTop(list, { [`all_${list}`]: false }));
    part(`${list}-card`).scrollIntoView({ block: "nearest" });
  }
  if (ended !== undefined) look(fromTheTop("endings", { ended }));
}

for (const list of ["rejections", "endings"]) {
  const before = `${list}_before`;
  part(`all-${list}`).addEventListener("change", ({ target }) => look(fromTheTop(list, { [`all_${list}`]: target.checked })));
  part(`newer-${list}`).addEventListener("click", () => look({ [before]: newer[list].pop() ?? "" }));
  part(`older-${list}`).addEventListener("click", () => {
    const older = latest[list]?.older;
    if (!older || older === view[before]) return; // The last click is still being answered.
    newer[list].push(view[before]);
    look({ [before]: older });
  });
}
document.addEventListener("click", followClick);
part("search").addEventListener("input", ({ target }) => look({ search: target.value, page: 0 }));
part("previous").addEventListener("click", () => look({ page: Math.max(view.page - 1, 0) }));
part("next").addEventListener("click", () => look({ page: view.page + 1 }));
part("late-only").addEventListener("change", ({ target }) => look({ late_only: target.checked, job_page: 0 }));
part("previous-jobs").addEventListener("click", () => look({ job_page: Math.max(view.job_page - 1, 0) }));
part("next-jobs").addEventListener("click", () => look({ job_page: view.job_page + 1 }));
part("job").addEventListener("input", ({ target }) => look({ job: target.value }));
part("live").addEventListener("change", refresh);
addEventListener("hashchange", () => look(fromTheTop("endings", fromTheTop("rejections", { resource: linked(), job_page: 0 }))));
addEventListener("resize", () => latest && draw(latest));
document.addEventListener("visibilitychange", () => isLive() && refresh());
refresh();
