"use strict";
// Formats that depend on a book's unit and step. A `book` is a record or an overview. PHRASES come from wording.py.

const STEP_DAYS = { day: 1, week: 7, fortnight: 14, month: 30.44, quarter: 91.31, year: 365.25 };

const absent = (value) => value === null || value === undefined;
const percent = (level) => `${+(100 * level).toFixed(3)}%`;
const capital = (text) => text[0].toUpperCase() + text.slice(1);
const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;
const inPoints = (book) => book.unit === "points";
const stepOf = (book) => book.step ?? "day";
const nextStep = (book) => PHRASES.nextStep[stepOf(book)];
const isGroup = (book) => book.kind === "group";
const onGross = (book) => book.basis === "gross";
// The overview makes up for what an older release's record does not say.
const lacksOf = (record, overview) => record.incomplete ?? overview.incomplete ?? [];
const limitLevel = (overview) => overview.money?.limit?.level ?? overview.backtest.level;
const moveName = (book) => (inPoints(book) ? "change" : onGross(book) ? "gain" : "return");
const lossName = (book) => (inPoints(book) ? "fall" : "loss");
const moveAxis = (book) => (inPoints(book) ? "change (points)" : onGross(book) ? "gain (% of gross)" : "log return (%)");
const fixed = (value) => (absent(value) ? "–" : value.toFixed(2));

// Two decimals, or as many as give a figure of this size two significant digits.
const decimalsFor = (size) => (size ? Math.min(Math.max(2, 1 - Math.floor(Math.log10(Math.abs(size)))), 20) : 2);
const amount = (value, book) => (absent(value) ? "–" : value.toFixed(decimalsFor(value)) + (inPoints(book) ? " points" : "%"));

const ratio = (share, decimals = 1) => (absent(share) ? "–" : `${(100 * share).toFixed(decimals)}%`.replace(/^-(?=[0.]+%)/, "").replace("-", "−"));

// In whole units from a thousand up. Figures that share a `size` get the same decimals, and so line up.
function money(value, size = value) {
  if (absent(value)) return "–";
  const decimals = Math.abs(size) >= 1000 || !size ? 0 : decimalsFor(size);
  return value.toLocaleString("en", { minimumFractionDigits: decimals, maximumFractionDigits: decimals, signDisplay: "negative" }).replace("-", "−");
}

const asGiven = (value) => (absent(value) ? "–" : value.toLocaleString("en", { maximumSignificantDigits: 12 }).replace("-", "−"));
const inCurrency = (value, book) => money(value) + (book.currency && !absent(value) ? ` ${book.currency}` : "");

// A change in a figure of this size. In a small figure, it takes one more decimal to show.
function signed(change, size) {
  if (absent(change)) return "–";
  return (change >= 0 ? "+" : "−") + Math.abs(change).toFixed(decimalsFor(size) + Number(Math.abs(size) < 0.1));
}

// A model's title is written for daily returns.
function inSteps(title, book) {
  const last = book.step ? `last ${book.step}` : "yesterday";
  return (title ?? "").replace(/\bday(?=s?\b)/g, stepOf(book)).replace("yesterday's return", `${last}'s ${moveName(book)}`);
}

// A later release's records may have a trait that this page does not know.
const traitTitle = (name, book) => inSteps(PHRASES.traits[name]?.title ?? name, book);
const sideTitle = ({ scope, to }, book) => inSteps(PHRASES.sides[scope]?.[to] ?? to, book);

function answerOf({ of, against, probability, preferred }) {
  const [side, word] = probability > 0.5 ? [of, "yes"] : [against, "no"];
  return side === preferred ? word : "open";
}

function age(book) {
  const days = Math.floor((Date.now() - Date.parse(book.date)) / 864e5), step = stepOf(book), steps = Math.floor(days / STEP_DAYS[step]);
  if (days >= 731) return `${Math.floor(days / 365.25)} years old`;
  if (steps >= 1) return `${counted(steps, step)} old`;
  return book.step ? `under a ${step} old` : "today";
}
