// Numbers, lengths and times for reading at a glance. The daemon sends microseconds.

const SECOND = 1e6;
const MINUTE = 60 * SECOND;
const HOUR = 60 * MINUTE;
const DAY = 24 * HOUR;
const UNITS = [["d", DAY], ["h", HOUR], ["min", MINUTE], ["s", SECOND], ["ms", 1000], ["µs", 1]];
const EARLIEST_DATE = 1e9 * SECOND; // A logical clock that counts Unix time shows dates too.
const LAST_DATE = 2.5e11 * SECOND;
const STEPS = [
  ...[1, 10, 100, 1e3, 1e4, 1e5].flatMap((power) => [power, 2 * power, 5 * power]),
  ...[SECOND, MINUTE].flatMap((unit) => [1, 2, 5, 10, 15, 30].map((count) => count * unit)),
  ...[1, 2, 3, 6, 12].map((count) => count * HOUR),
  ...[1, 10, 100, 1e3, 1e4, 1e5, 1e6, 1e7].flatMap((power) => [1, 2, 5].map((count) => count * power * DAY)),
];

export const zoneName = () => Intl.DateTimeFormat().resolvedOptions().timeZone ?? "";
export const zoneMinutes = (at = 1000 * Date.now()) => -new Date(at / 1000).getTimezoneOffset();
export const percent = (share) => `${Math.floor(share * 1e4 + 1e-6) / 100}%`;
export const number = (count) => count.toLocaleString("en-US");
export const counted = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;

export function zone() {
  const minutes = zoneMinutes();
  const offset = new Date(Math.abs(minutes) * 60_000).toISOString().slice(11, 16);
  return minutes ? `UTC${minutes < 0 ? "−" : "+"}${offset}` : "UTC";
}

// In two units, or in as many as it takes to show a difference of `gap`. Working hours do not add up to days.
export function length(microseconds, { gap = Infinity, inHours = false } = {}) {
  if (microseconds < 0) return `−${length(-microseconds, { gap, inHours })}`;
  if (microseconds === 0) return "0\u00a0s";
  const units = UNITS.slice(inHours ? 1 : 0).filter(([, size]) => microseconds >= size);
  const finest = 10 ** Math.floor(Math.log10(gap || Infinity));
  const parts = [];
  let rest = microseconds;
  for (const [unit, size] of units) {
    const first = !parts.length;
    if (size <= SECOND) {
      const step = Math.max(1, Math.min(finest, first ? 10 ** (String(rest).length - 3) : size));
      if (rest >= step) parts.push(`${(rest - (rest % step)) / size}\u00a0${unit}`);
      break;
    }
    if (rest >= size) parts.push(`${number(Math.floor(rest / size))}\u00a0${unit}`);
    rest %= size;
    if (size < units[0][1] && size <= (gap || Infinity)) break;
  }
  return parts.join(" ");
}

// `step` is the finest difference that the text must show. The date is left out on the day of `now`.
export function time(at, now, step = SECOND) {
  if (!isDate(at)) return `${at / SECOND}\u00a0s`;
  const [date, clock] = stamp(at);
  const [today] = isDate(now) ? stamp(now) : [""];
  const day = date.slice(0, 4) === today.slice(0, 4) ? monthAndDay(date) : date;
  if (step >= DAY) return day;
  const digits = Math.max(0, Math.ceil(Math.log10(SECOND / step)));
  const fraction = digits ? `.${String(at % SECOND).padStart(6, "0").slice(0, digits)}` : "";
  return `${date === today ? "" : `${day} `}${clock.slice(0, step >= MINUTE ? 5 : 8)}${fraction}`;
}

// At most `most` round times between two bounds, each with its label.
export function timeTicks(low, high, most, now) {
  const step = (isDate(low) ? STEPS : DECIMAL_STEPS).find((size) => (high - low) / size <= most);
  const shift = (at) => (isDate(low) ? zoneMinutes(step > HOUR ? at : low) * MINUTE : 0);
  const found = [];
  for (let local = Math.ceil((low + shift(low)) / step) * step; local - shift(low) <= high; local += step) {
    const at = local - shift(local - shift(low));
    found.push([at, time(at, now, step)]);
  }
  return found;
}

export function lengthTicks(high, most, inHours) {
  const hours = DECIMAL_STEPS.map((count) => count * HOUR);
  const step = (inHours && high > most * HOUR ? hours : STEPS).find((size) => high / size <= most);
  return Array.from({ length: Math.floor(high / step) + 1 }, (_, index) => [index * step, length(index * step, { inHours })]);
}

const DECIMAL_STEPS = Array.from({ length: 19 }, (_, power) => [1, 2, 5].map((count) => count * 10 ** power)).flat();
const isDate = (at) => at >= EARLIEST_DATE && at < LAST_DATE;
const stamp = (at) => new Date((at + zoneMinutes(at) * MINUTE) / 1000).toISOString().split("T");
const monthAndDay = (date) => new Date(date).toLocaleDateString("en-US", { month: "short", day: "numeric", timeZone: "UTC" });
