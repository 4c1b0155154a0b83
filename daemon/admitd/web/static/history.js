// What became of jobs: the lists of rejections and endings, and the story of the job that was searched for.

import { jobActions } from "./actions.js";
import { html, jobLink, part, quoted, show, visible } from "./dom.js";
import { counted, length, number, time } from "./format.js";
import { happening, lastNews, OUTCOMES, REASONS, whereabouts } from "./sentences.js";

export const LONGEST_ID = 512;
export const ENTRIES_PER_PAGE = 10;
const ENDINGS = ["on_time", "late", "failed", "cancelled", "shed", "requeued"];
const TONES = { on_time: "good", late: "bad", failed: "bad", shed: "bad", rejected: "warn", requeued: "warn" };

export const period = ({ history }) => length(history.period, { inHours: history.period <= 48 * 3600e6 });

// `newer` holds the way back from the page that is shown.
export function drawRejections(data, view, newer) {
  const scope = scopeOf(data, view.all_rejections);
  drawList("rejections", data, scope, scope.counts.rejected, newer, (entry) => [
    [html("span", { class: "why" }, entry.sentence), entry.because && [" That job is ", jobLink(entry.because), "."]],
    html("span", { class: "reason", title: entry.reason }, REASONS[entry.reason] ?? entry.reason)]);
}

export function drawEndings(data, view, newer) {
  const scope = scopeOf(data, view.all_endings);
  const count = (how) => (how ? scope.counts[how] ?? 0 : ENDINGS.reduce((sum, each) => sum + count(each), 0));
  show(part("ended"), ["", ...ENDINGS].filter((how) => !how || how === view.ended || count(how)).map((how) =>
    html("button", { type: "button", "data-key": how || "all", "data-ended": how, "aria-pressed": how === view.ended },
      `${OUTCOMES[how] ?? "All"} `, html("small", {}, number(count(how))))));
  drawList("endings", data, scope, count(view.ended), newer, (entry) => [
    happening(entry, data.now),
    html("span", { class: `reason ${TONES[entry.outcome] ?? ""}` }, OUTCOMES[entry.outcome])]);
}

function scopeOf({ totals, selected }, everywhere) {
  const { counts = {}, cut = false } = (everywhere ? totals : selected?.summary) ?? {};
  return { counts, cut, everywhere };
}

function drawList(name, data, { everywhere, cut }, total, newer, describe) {
  const page = data[name];
  const entries = page?.entries ?? [];
  const nothing = !page ? "The history cannot be read just now."
    : newer.length ? "These have expired." : `None in ${cut ? "what is kept" : `the last ${period(data)}`}.`;
  show(part(name), entries.length ? entries.map((entry) => {
    const [text, tag] = describe(entry);
    return html("li", { "data-key": entry.key },
      html("span", { class: "at" }, time(entry.at, data.now)),
      html("p", {}, everywhere && [html("a", { href: `#${entry.resource}` }, entry.resource), " "], jobLink(entry.job), " ", text),
      tag);
  }) : html("li", { class: "nothing" }, nothing));
  const first = newer.length * ENTRIES_PER_PAGE;
  const range = entries.length > 0 && `${number(first + 1)}–${number(first + entries.length)} of ${number(Math.max(total ?? 0, first + entries.length))}`;
  show(part(`${name}-range`), range, range && (cut ? ". " : ` in the last ${period(data)}`), cut && cutShort(data));
  part(`newer-${name}`).disabled = !newer.length;
  part(`older-${name}`).disabled = !page?.older;
  part(`newer-${name}`).hidden = part(`older-${name}`).hidden = !newer.length && !page?.older;
}

const cutShort = ({ history }) => `The oldest are cut: the history holds ${number(history.most)} entries, and the busiest resource loses its own first.`;

export function drawFound(data, typed) {
  const { found } = data;
  const note = (...text) => html("p", { class: "nothing" }, text);
  if (typed.length > 2 * LONGEST_ID || [...typed].length > LONGEST_ID) {
    return show(part("found"), note(`No job has an id that long. The most is ${LONGEST_ID} characters.`));
  }
  if (!typed) return show(part("found"));
  if (!found) return show(part("found"), note("The history cannot be read just now."));
  const { job, stories, more, complete } = found;
  show(part("found"),
    stories.length > 0 && html("div", {}, stories.map((each) => story(job, each, data))),
    more > 0 && note(`This id is also known on ${counted(more, "other resource")}. Select one to see it there.`),
    !complete ? note("A resource is busy with a large batch, and has yet to be searched.")
      : !stories.length && note("No job ", quoted(job), ` waits or runs, or was heard of in the last ${period(data)}. Give the whole id. `,
        data.totals.cut && cutShort(data)));
}

function story(job, told, { api }) {
  const { resource, now, settings, bar, entries, earlier, result } = told;
  const last = entries.at(-1);
  const tone = bar ? (bar.finish > bar.deadline ? "bad" : "calm") : TONES[last.outcome] ?? "idle";
  return html("article", { "data-key": resource },
    html("div", { class: "heading" },
      html("h2", {}, quoted(job), " on ", html("a", { href: `#${resource}` }, resource)),
      api && bar && jobActions(resource, bar, settings)),
    html("p", { class: `note ${tone}` }, bar ? whereabouts(bar, now, settings) : lastNews(last, now)),
    html("ol", { class: "log" },
      earlier && html("li", { class: "nothing" }, "Earlier entries are left out."),
      entries.map((entry) => html("li", {},
        html("span", { class: "at" }, time(entry.at, now)), html("p", {}, happening(entry, now, settings))))),
    result && [
      html("h3", {}, "Result"),
      html("pre", {}, visible(result.text)),
      result.more && html("p", { class: "caption" }, `The first ${number(result.shown)} characters. A query for the job gives it whole.`)]);
}
