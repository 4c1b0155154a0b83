// What holds a resource up, and what became of a job, in words.

import { quoted } from "./dom.js";
import { counted, length, number, time } from "./format.js";

const BLOCKERS = {
  overrun: ({ job, worker, planned, taken, others }) => [
    quoted(job), ` was to take ${length(planned)}, and is still running after ${length(taken)}`,
    worker && [" on ", quoted(worker)], ".", others > 0 && ` ${counted(others, "other job")} ${others > 1 ? "are" : "is"} over time too.`],
  pause: ({ until }, now) => `Paused: nothing starts until ${until === null ? "it is resumed" : time(until, now)}.`,
  closure: ({ until }, now) => `Closed until ${time(until, now)}.`,
  absence: () => "Jobs are waiting, and no worker is taking them.",
  vacancy: ({ vacant, lanes }) => `${number(vacant)} of ${counted(lanes, "lane")} ${vacant > 1 ? "have" : "has"} no worker.`,
  failures: ({ count, detail }) => [`The last ${counted(count, "job")} failed`, detail ? [": ", quoted(detail)] : "", "."],
  backlog: ({ behind }) => `Nothing holds it up now, but an earlier delay or a change of settings left the plan ${length(behind)} behind.`,
};

export const blocker = (found, now) => BLOCKERS[found.type](found, now);

export function ending({ how, at, late_by: lateBy, detail }, now) {
  const punctuality = lateBy > 0 ? `, ${length(lateBy)} after its deadline` : how === "finished" && ", on time";
  return [`${how === "shed" || how === "cancelled" ? "was " : ""}${how} at ${time(at, now)}`, punctuality, detail ? [": ", quoted(detail)] : "."];
}

export function whereabouts({ start, finish, deadline, running, lane }, now, lanes) {
  const spare = deadline - finish;
  const where = lanes > 1 ? ` on lane ${lane}` : "";
  return [
    running ? `has been running${where} since ${time(start, now)}` : `is waiting${where}, planned from ${time(start, now)} to ${time(finish, now)}`,
    `. It is due by ${time(deadline, now)}, `, spare < 0 ? `and will be ${length(-spare)} late.` : `with ${length(spare)} to spare.`];
}
