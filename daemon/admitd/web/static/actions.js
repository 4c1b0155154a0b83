// Acting through the daemon's API. What cannot be undone is asked first, with what a dry run says of it.

import { html, jobLink, quoted, show, visible } from "./dom.js";
import { counted, length, number, zoneMinutes, zoneName } from "./format.js";

const SECOND = 1e6;
const TIMEOUT_MS = 30_000;
const TYPING_MS = 250;
const TOKEN = "admitd token";

const button = (label, action, resource, job = null) => html("button",
  { type: "button", "data-key": action, "data-action": action, "data-resource": resource, "data-target": job }, label);

export const resourceActions = ({ name, paused }) => html("div", { class: "actions" },
  paused ? button("Resume", "resume", name) : button("Pause…", "pause", name),
  button("Close…", "close", name), button("Quote…", "quote", name));

export const jobActions = (resource, { job, running }, { execution }) => html("div", { class: "actions" },
  execution === "reported" && [!running && button("Start…", "start", resource, job), button("Done…", "done", resource, job)],
  running ? button("Stop…", "stop", resource, job) : button("Cancel…", "cancel", resource, job));

// A logical clock counts seconds, and a wall clock is read in the browser's zone.
const instant = (name, label, { clock }, more = {}) => ({
  name, label: clock === "wall" ? label : `${label}, in seconds`, type: clock === "wall" ? "datetime-local" : "number", ...more });
const given = (text, { clock }) => (!text ? null : clock === "wall" ? new Date(text).toISOString() : Number(text));

// `preview` turns the answer to a dry run into words. `check` says why an answer that is no error did nothing.
const ACTIONS = {
  pause: (resource, _, data) => ({
    title: `Pause ${resource}`, confirm: "Pause", kind: "control",
    preview: (reply, { until }) => (until ? harm(reply) : endlessPause(reply, data.selected)),
    text: "Running jobs go on, and no other starts. Without an end, new jobs are rejected.",
    fields: [instant("until", "Until (optional)", data)],
    request: ({ until }) => ({ pause: true, until: given(until, data) }),
  }),
  resume: (resource) => ({ title: `Resume ${resource}`, confirm: "Resume", kind: "control", atOnce: true, request: () => ({ pause: false }) }),
  close: (resource) => ({
    title: `Close ${resource}`, confirm: "Close", kind: "control", preview: harm,
    text: "No work is done in this time, and a running job stands still.",
    fields: [
      { name: "from", label: "From", type: "datetime-local", required: true, value: thisMinute() },
      { name: "to", label: "To", type: "datetime-local", required: true }],
    request: ({ from, to }) => ({ close: [from, to].map((text) => new Date(text).toISOString()).join("/") }),
  }),
  start: (_, job) => ({
    title: ["Start ", quoted(job)], confirm: "Start", kind: "report", preview: harm,
    text: "This records that a person has begun it, whatever its place in the plan. It cannot be undone.",
    request: () => ({ started: job }),
  }),
  done: (_, job) => ({
    title: ["Mark ", quoted(job), " as done"], confirm: "Done", kind: "report", preview: harm,
    text: "This records that it has finished, now. A worker that runs it is told to stop. It cannot be undone.",
    request: () => ({ started: job, finished: job }),
  }),
  cancel: (_, job) => cancelling(job, false),
  stop: (_, job) => cancelling(job, true),
  quote: (resource, _, data) => ({
    title: `Quote a job on ${resource}`, kind: "quote", text: "This promises nothing.",
    fields: [
      { name: "duration", label: "How long it takes, such as 90m or 2h30m", required: true },
      instant("by", "Wanted by (optional)", data),
      ...(data.selected.settings.machines ? [{ name: "needs", label: "What its machine must have (optional)" }] : [])],
    request: ({ duration, by, needs = "" }) => ({ duration, by: given(by, data) ?? "", needs, zone: zoneName(), zone_minutes: zoneMinutes() }),
    preview: ({ fits, sentences }) => note(fits ? "good" : "warn", sentences.map((each) => html("div", {}, visible(each)))),
  }),
};

function cancelling(job, running) {
  return {
    title: [running ? "Stop " : "Cancel ", quoted(job)], confirm: running ? "Stop the job" : "Cancel the job", kind: "cancel",
    text: `${running ? "Its worker is told to stop. " : ""}Its promise is given up, with those of any jobs that follow it. That makes no other promise late, and cannot be undone.`,
    request: () => ({ jobs: [job], running }),
    check: (reply) => !reply.cancelled.length && (reply.running?.length ? "It has started meanwhile, and was left to run." : "It has ended meanwhile."),
  };
}

function harm({ at_risk: atRisk, late = [], shed = [] }) {
  if (!atRisk && !shed.length) return note("good", "No promise would be late.");
  return [
    shed.length > 0 && note("bad", "Promises would be shed for good, among them:", html("ul", {}, shed.map((job) => html("li", {}, jobLink(job))))),
    atRisk > 0 && note("bad", `${counted(atRisk, "promise")} would then be late:`,
      html("ul", {}, late.map(({ job, late_by: lateBy }) => html("li", {}, jobLink(job), ` by ${length(Math.round(lateBy * SECOND))}`)),
        atRisk > late.length && html("li", {}, `and ${number(atRisk - late.length)} more`)))];
}

function endlessPause(reply, { summary: { slack }, settings }) {
  if (reply.at_risk || reply.shed?.length || slack === null) return harm(reply);
  const spare = `${length(slack, { inHours: Boolean(settings.zone) })}${settings.zone ? " of open time" : ""}`;
  return note("warn", `Promises will begin to be late if it lasts more than ${spare}. Give an end to see which.`);
}

// `done` is called once something may have changed.
export function act({ action, resource, target }, data, done) {
  new Question(ACTIONS[action](resource, target, data), resource, done).open();
}

class Question {
  constructor(action, resource, done) {
    Object.assign(this, { action, resource, done, turn: 0 });
    const field = ({ name, label, type = "text", required = null, value = null }) => html("label", {},
      label, html("input", { name, type, required, value, step: type === "number" ? "any" : null, autocomplete: "off" }));
    this.token = field({ name: "token", label: "The API's token", type: "password" });
    this.token.hidden = true;
    this.answer = html("div", { role: "status" });
    this.confirm = action.confirm && html("button", { type: "submit" }, action.confirm);
    const back = html("button", { type: "button" }, "Back");
    this.form = html("form", {},
      html("h2", {}, action.title), action.text && html("p", {}, action.text), action.fields?.map(field), this.token,
      this.answer, html("div", { class: "actions" }, back, this.confirm));
    this.dialog = html("dialog", { class: "card", "aria-label": this.form.firstChild.textContent }, this.form);
    back.addEventListener("click", () => this.dialog.close());
    this.dialog.addEventListener("close", () => this.dialog.remove());
    this.form.addEventListener("input", () => this.previewAfter(TYPING_MS));
    this.form.addEventListener("submit", (event) => {
      event.preventDefault();
      if (this.confirm && !this.confirm.disabled) this.commit();
    });
  }

  open() {
    document.body.append(this.dialog);
    this.dialog.showModal();
    this.previewAfter(0);
    if (this.action.atOnce) this.commit();
  }

  // Only what has been previewed can be confirmed.
  previewAfter(delay) {
    const turn = ++this.turn;
    this.id = randomId(); // A confirmation that got no answer is repeated under the same id.
    show(this.answer);
    if (this.confirm) this.confirm.disabled = Boolean(this.action.preview);
    if (!this.action.preview || !this.form.checkValidity()) return;
    setTimeout(async () => {
      const reply = turn === this.turn && (await this.send({ dry_run: true }, turn));
      if (!reply) return;
      show(this.answer, this.action.preview(reply, this.values()));
      if (this.confirm) this.confirm.disabled = false;
    }, delay);
  }

  async commit() {
    this.confirm.disabled = true;
    const reply = await this.send({ id: this.id }, this.turn);
    const problem = reply && this.action.check?.(reply);
    this.done();
    if (problem) show(this.answer, note("warn", problem));
    else if (reply) this.dialog.close();
    else this.confirm.disabled = false;
  }

  values() {
    return Object.fromEntries(new FormData(this.form));
  }

  // Null if it failed, which the dialog then says, or if the reader has changed something meanwhile.
  async send(more, turn) {
    const values = this.values();
    const token = values.token.trim() || sessionStorage.getItem(TOKEN);
    const [status, reply] = await ask(this.resource, this.action.kind, { ...this.action.request(values), ...more }, token);
    if (status === 200 && token) sessionStorage.setItem(TOKEN, token);
    if (turn !== this.turn) return null;
    if (status === 200) return reply;
    if (status === 401) {
      this.token.hidden = false;
      this.token.lastChild.focus();
    }
    show(this.answer, note("bad", status === 401 ? (token ? "That is not the token." : "This needs the token. It is kept until this tab is closed.")
      : reply?.message ? visible(reply.message) : `The daemon did not answer.${more.id ? " It may yet act; trying again is safe." : ""}`));
    return null;
  }
}

// A quote is no request to the daemon, so the page has a route of its own for that.
async function ask(resource, kind, request, token) {
  const headers = { "Content-Type": "application/json" };
  if (token) headers.Authorization = `Bearer ${String.fromCharCode(...new TextEncoder().encode(token))}`;
  try {
    const options = { headers, signal: AbortSignal.timeout(TIMEOUT_MS) };
    const response = await (kind === "quote"
      ? fetch(`page/quote?${new URLSearchParams({ resource, ...request })}`, options)
      : fetch(`v1/resources/${resource}/${kind}`, { ...options, method: "POST", body: JSON.stringify(request) }));
    return [response.status, await response.json()];
  } catch {
    return [0, null];
  }
}

const note = (tone, ...children) => html("div", { class: `note ${tone}` }, children);
const randomId = () => [...crypto.getRandomValues(new Uint32Array(4))].map((each) => each.toString(16)).join("-");
const thisMinute = () => new Date(Date.now() - new Date().getTimezoneOffset() * 60_000).toISOString().slice(0, 16);
