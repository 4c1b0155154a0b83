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

export const zoneMinutes = () => -new Date().getTimezoneOffset();
export const number = (count) => count.toLocaleString("en-US");
export const counted = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;

export function zone() {
  const minutes = zoneMinutes();
  const offset = new Date(Math.abs(minutes) * 60_000).toISOString().slice(11, 16);
  return minutes ? `UTC${minutes < 0 ? "−" : "+"}${offset}` : "UTC";
}

export function length(microseconds) {
  if (microseconds < 0) return `−${length(-microseconds)}`;
  if (microseconds === 0) return "0\u00a0s";
  const index = UNITS.findIndex(([, size]) => microseconds >= size);
  const [unit, size] = UNITS[index];
  if (size <= SECOND) return `${Number((microseconds / size).toPrecision(3))}\u00a0${unit}`;
  const [smaller, smallerSize] = UNITS[index + 1];
  const rest = Math.floor((microseconds % size) / smallerSize);
  return `${number(Math.floor(microseconds / size))}\u00a0${unit}${rest ? ` ${rest}\u00a0${smaller}` : ""}`;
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

// At most `most` round values between two bounds, each with its label. Without `now` they are lengths.
export function ticks(low, high, most, now) {
  const dates = now !== undefined && isDate(low);
  const step = (dates || now === undefined ? STEPS : DECIMAL_STEPS).find((size) => (high - low) / size <= most);
  const shift = dates ? zoneMinutes() * MINUTE : 0;
  const found = [];
  for (let at = Math.ceil((low + shift) / step) * step - shift; at <= high; at += step) {
    found.push([at, now === undefined ? length(at) : time(at, now, step)]);
  }
  return found;
}

const DECIMAL_STEPS = Array.from({ length: 19 }, (_, power) => [1, 2, 5].map((count) => count * 10 ** power)).flat();
const isDate = (at) => at >= EARLIEST_DATE && at < LAST_DATE;
const stamp = (at) => new Date((at + zoneMinutes() * MINUTE) / 1000).toISOString().split("T");
const monthAndDay = (date) => new Date(date).toLocaleDateString("en-US", { month: "short", day: "numeric", timeZone: "UTC" });
