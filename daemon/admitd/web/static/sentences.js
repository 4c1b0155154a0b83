// What holds a resource up, and what became of a job, in words.

import { html, jobLink, quoted } from "./dom.js";
import { counted, length, number, time } from "./format.js";

export const OUTCOMES = { on_time: "On time", late: "Late", failed: "Failed", cancelled: "Cancelled", shed: "Shed", requeued: "Requeued" };
export const REASONS = {
  no_room: "no room", no_place: "no gap", no_worker: "no worker", no_machine: "no machine", over_share: "over its share",
  all_or_none: "all or none", limit: "batch limit", full: "resource full",
};

const startWorker = (command) => [" Start one with ", html("code", {}, command), "."];

const BLOCKERS = {
  overrun: ({ job, worker, planned, taken, others }) => [
    jobLink(job), ` was to take ${length(planned)}, and is still running after ${length(taken)}`,
    worker && [" on ", quoted(worker)], ".", others > 0 && ` ${counted(others, "other job")} ${others > 1 ? "are" : "is"} over time too.`],
  pause: ({ until }, now) => `Paused: nothing starts until ${until === null ? "it is resumed" : time(until, now)}.`,
  closure: ({ until }, now) => `Closed until ${time(until, now)}.`,
  absence: ({ waiting, refuses }, _, work) => [
    waiting ? "Jobs are waiting, and no worker is taking them." : "It has no worker.",
    refuses && ` Until one comes, ${refuses === "all" ? "all new jobs" : "jobs that are due soon"} are rejected.`, startWorker(work)],
  vacancy: ({ vacant, lanes }, _, work) => [`${number(vacant)} of ${counted(lanes, "lane")} ${vacant > 1 ? "have" : "has"} no worker.`, startWorker(work)],
  failures: ({ count, detail }) => [`The last ${counted(count, "job")} failed`, failure(detail)],
  backlog: ({ behind }) => `Nothing holds it up now, but an earlier delay or a change of settings left the plan ${length(behind)} behind.`,
};

export function blocker(found, resource, { now, commands }) {
  const words = ["admitd work", resource, found.machine && `--machine ${found.machine}`, commands.flags, "-- COMMAND"];
  return BLOCKERS[found.type](found, now, words.filter(Boolean).join(" "));
}

const failure = (detail) => (detail === "time_limit" ? ": it was stopped at its time limit." : detail ? [": ", quoted(detail)] : ".");
const lateness = ({ late_by: lateBy }) => lateBy > 0 && `, ${length(lateBy)} after its deadline`;
const ranOn = ({ ran_on: worker, by_hand: byHand }) => byHand ? " (recorded by hand)" : worker && [" on ", quoted(worker)];
const itsWorker = ({ ran_on: worker }) => ["its worker", worker && [" ", quoted(worker)]];
const lengthIn = (settings, amount) => length(amount, { inHours: Boolean(settings.zone) });

export function laneName(lane, { lanes, machines }) {
  if (lane === null) return "";
  const machine = machines?.[lane];
  if (machine) return machines.indexOf(machine) === machines.lastIndexOf(machine) ? machine : `${machine}, lane ${lane}`;
  return lanes > 1 || lane > 0 ? `lane ${lane}` : "";
}

const onLane = (lane, settings) => laneName(lane, settings) && ` on ${laneName(lane, settings)}`;
const offered = ({ request, duration, deadline }, now, settings) => [
  "Offered in batch ", quoted(request), `: ${lengthIn(settings, duration)} by ${time(deadline, now)}. `];

const REQUEUES = {
  lost: (entry) => [itsWorker(entry), " fell silent."],
  returned: (entry) => [itsWorker(entry), " gave it back."],
  taken_over: () => "it ran long with no named worker, so another took over.",
  retry: ({ detail }) => ["it failed, and there is time to try again", failure(detail)],
};

const HAPPENINGS = {
  accepted: (entry, now, settings) => [offered(entry, now, settings),
    `Promised, and planned${onLane(entry.lane, settings)} from ${time(entry.start, now)} to ${time(entry.finish, now)}.`],
  rejected: (entry, now, settings) => [offered(entry, now, settings), `Rejected: ${entry.sentence}.`,
    entry.because && [" That job is ", jobLink(entry.because), "."]],
  moved: ({ lane, same_lane: sameLane }, _, settings) => (sameLane ? `Planned anew${onLane(lane, settings)}.` : `Moved to ${laneName(lane, settings) || "lane 0"}.`),
  at_risk: ({ late_by: lateBy }) => `Found at risk, of finishing ${length(lateBy)} late.`,
  started: ({ lane, worker, by_hand: byHand }, _, settings) => [
    `Started${onLane(lane, settings)}`, byHand ? " by hand" : worker && [" by ", quoted(worker)], "."],
  requeued: (entry) => ["Waits again", entry.cause ? [": ", REQUEUES[entry.cause](entry)] : "."],
  finished: (entry) => ["Finished", ranOn(entry), lateness(entry) || ", on time", entry.detail ? [": ", quoted(entry.detail)] : "."],
  failed: (entry) => ["Failed", ranOn(entry), lateness(entry), failure(entry.detail)],
  cancelled: (entry) => ["Cancelled", ranOn(entry), entry.detail === "dependency" ? ", because a job that it follows did not finish." : "."],
  shed: () => "Shed, since it could not be on time along with the rest.",
};

export const happening = (entry, now, settings) => HAPPENINGS[entry.type]?.(entry, now, settings) ?? entry.type;

export function lastNews(entry, now) {
  const at = time(entry.at, now);
  if (entry.type === "rejected") return `It was rejected at ${at}.`;
  if (entry.type === "finished") return `It finished at ${at}${lateness(entry) || ", on time"}.`;
  return entry.type === "failed" ? `It failed at ${at}.` : `It was ${entry.type} at ${at}.`;
}

export function waitsFor({ after, more_after: more, not_before: notBefore }, now) {
  const jobs = after.length > 0 && ["after ", after.map((job, index) => [index > 0 && ", ", jobLink(job)]), more > 0 && ` and ${number(more)} more`];
  const release = notBefore !== null && `no sooner than ${time(notBefore, now)}`;
  return (jobs || release) && [jobs, jobs && release && ", ", release];
}

export function whereabouts(bar, now, settings) {
  const { start, finish, deadline, spare, running, held, lane } = bar;
  const where = onLane(lane, settings);
  const waits = waitsFor(bar, now);
  const open = settings.zone ? " of open time" : "";
  return [
    running ? `It has been running${where} since ${time(start, now)}.`
      : held ? `It waits${where} for the resource to be resumed.` : `It waits${where}, planned from ${time(start, now)} to ${time(finish, now)}.`,
    waits && [" It may start ", waits, "."],
    ` It is due by ${time(deadline, now)}, `,
    finish > deadline ? `and will be ${spare < 0 ? `${held ? "at least " : ""}${lengthIn(settings, -spare)}${open} ` : ""}late.`
      : `with ${held ? "at most " : ""}${lengthIn(settings, spare)}${open} to spare.`];
}
