"use strict";
// What lies behind a portfolio's risk: its positions and labels, its worst days, and what has an old price or none.

const LISTED_POSITIONS = 200; // the search reaches the rest
const LISTED_NAMES = 5;

// The pool's shortfall for the next step, and its parts as [name, share of it], largest first whatever their sign.
function partsOf(record, parts) {
  const day = outlookOf(record)["1"], { level } = record.backtest;
  const shares = Object.entries(parts).map(([name, part]) => [name, part / day.es[level]]);
  return { shortfall: day.es_money[level], shares: shares.sort((a, b) => Math.abs(b[1]) - Math.abs(a[1])) };
}

// From a common zero, so that what lowers the risk points the other way.
function barOf(share, low, high) {
  const bar = element("div", { className: share < 0 ? "part hedge" : "part" }), span = high - low || 1;
  bar.style.marginLeft = `${(100 * (Math.min(share, 0) - low)) / span}%`;
  bar.style.width = `${(100 * Math.abs(share)) / span}%`;
  return bar;
}

// `columns` are further ones, as [heading, text for a name]. A name that is in no figure has no share.
function partsTable(heading, shares, shortfall, columns = []) {
  const sizes = shares.map(([, share]) => share ?? 0), low = Math.min(0, ...sizes), high = Math.max(0, ...sizes);
  const headings = [heading, ...columns.map(([text]) => text), "ES in money", "of ES", ""];
  const rows = shares.map(([name, share]) => [
    element("td", { className: "name", title: name }, name),
    ...columns.map(([, cell]) => element("td", {}, cell(name))),
    element("td", {}, money(share && share * shortfall, shortfall)),
    element("td", {}, ratio(share)),
    element("td", { className: "bars" }, absent(share) ? null : barOf(share, low, high)),
  ]);
  return tableOf(headings.map((text) => element("th", {}, text)), rows);
}

function holdingColumns(record, held) {
  const ofBook = ["share of the book", (name) => ratio(Object.hasOwn(record.legs ?? {}, name) ? record.legs[name] : null, 2)];
  if (!held.size) return [ofBook];
  return [
    ["quantity", (name) => asGiven(held.get(name)?.quantity)],
    ["price", (name) => asGiven(held.get(name)?.price)],
    ["value", (name) => money(held.get(name)?.value, record.gross ?? record.value)],
    ofBook,
  ];
}

function drawContributions(record) {
  const day = outlookOf(record)?.["1"], { level } = record.backtest;
  const parts = day?.es?.[level] && day.es_contributions?.[level];
  const held = new Map(record.positions?.map((position) => [position.symbol, position]));
  const { shortfall, shares } = parts ? partsOf(record, parts) : { shares: [] }, query = byId("position-search").value.trim().toLowerCase();
  for (const name of held.keys()) if (!Object.hasOwn(parts || {}, name)) shares.push([name, null]);
  byId("contributions").hidden = !shares.length;
  const matches = shares.filter(([name]) => name.toLowerCase().includes(query)), rest = matches.slice(LISTED_POSITIONS);
  const left = shortfall && shortfall * rest.reduce((sum, [, share]) => sum + share, 0);
  byId("position-search").hidden = shares.length <= 10 && !query;
  byId("position-search").oninput = () => drawContributions(record);
  const dated = record.positions_as_of ? `The positions of ${record.positions_as_of}, at the close of ${record.date}. A price is in its own currency. ` : "";
  byId("position-hint").textContent = `${dated}Each position's part of ${nextStep(record)}'s expected shortfall. A hedge is negative.`;
  byId("position-rows").replaceChildren(partsTable("position", matches.slice(0, LISTED_POSITIONS), shortfall, holdingColumns(record, held)));
  byId("position-rest").textContent = rest.length
    ? `The list scrolls through the ${LISTED_POSITIONS} largest. The other ${rest.length.toLocaleString("en")} add up to ${money(left, shortfall)}, and the search finds them.`
    : matches.length ? "" : "No position matches the search.";
}

const listCard = (title, hint, table) => element("div", { className: "card" }, element("h2", {}, title), small(hint), element("div", { className: "list" }, table));

function labelCards(record) {
  const day = outlookOf(record)?.["1"], { level } = record.backtest;
  return Object.entries((day?.es?.[level] && day.es_by_label?.[level]) || {}).map(([label, parts]) => {
    const { shortfall, shares } = partsOf(record, parts);
    return listCard(`Risk by ${label}`, "The positions' parts of the expected shortfall, summed.", partsTable(label, shares.slice(0, LISTED_POSITIONS), shortfall));
  });
}

function worstDaysCard(record) {
  if (!record.worst_days?.length) return null;
  const worst = record.worst_days[0].pnl, valueAtRisk = outlookOf(record)?.["1"].var_money?.[record.backtest.level];
  const rows = record.worst_days.map(({ date, pnl }) => [date, money(pnl, worst), valueAtRisk > 0 ? (-pnl / valueAtRisk).toFixed(1) : "–"]);
  const hint = `What the present positions would have made from the moves of a past ${stepOf(record)}.`;
  return listCard(`The worst past ${stepOf(record)}s`, hint, textTable(["date", "profit and loss", "times VaR"], rows));
}

const MEASURES = { var: "VaR", es: "ES", gross: "gross" };
const measureName = (measure) => MEASURES[measure] ?? measure.replace("stress:", "loss in the stress ");
// The limit on VaR has a tile of its own.
const otherLimits = (limits) => Object.entries(limits ?? {}).filter(([measure]) => measure !== "var");

function limitsCard({ limits }) {
  if (!otherLimits(limits).length) return null;
  const rows = Object.entries(limits).map(([measure, use]) => [measureName(measure), money(use.limit, use.limit), absent(use.used) ? "unknown" : ratio(use.used, 0)]);
  return listCard("Limits", "Those on VaR and ES are for one day.", textTable(["on", "limit", "used"], rows));
}

function stressCard({ stress, gross, gaps }) {
  if (!stress || (gross === 0 && !gaps)) return null;
  const largest = Math.max(...Object.values(stress).map(({ gain }) => Math.abs(gain ?? 0)));
  const note = (entry) => entry.reason ?? [entry.unsure_count && `${entry.unsure_count} series proxied, unmoved or in doubt`, entry.unmatched.length && `holds no ${entry.unmatched.join(", ")}`].filter(Boolean).join("; ");
  const rows = Object.entries(stress).map(([name, entry]) => [name, absent(entry.gain) ? "unknown" : money(entry.gain, largest), note(entry)]);
  return listCard("Stresses", "What the present positions would make.", textTable(["stress", "profit and loss", "note"], rows));
}

function gapsCard({ gaps }) {
  if (!gaps?.unpriced_count && !Object.keys(gaps?.stale ?? {}).length) return null;
  const unpriced = Object.entries(gaps.unpriced).map(([leg, quantity]) => [leg, `never; ${quantity.toLocaleString("en")} held`, "unknown"]);
  const stale = Object.entries(gaps.stale).sort((a, b) => b[1].share - a[1].share).map(([leg, { since, share }]) => [leg, since, ratio(share, 2)]);
  const hint = "A stale position counts at its last price. One that was never priced is in no figure. The largest are listed.";
  return listCard("Stale and unpriced positions", hint, textTable(["position", "last priced", "of gross"], [...unpriced, ...stale]));
}

function positionNotices(record, overview) {
  const { gaps, limit } = record, assumed = gaps?.currency_assumed ?? [];
  const names = assumed.slice(0, LISTED_NAMES).join(", ") + (assumed.length > LISTED_NAMES ? " and others" : "");
  return [
    limit?.used > 1 && `The ${percent(limitLevel(overview))} VaR is over its limit of ${inCurrency(limit.var_money, record)}, at ${ratio(limit.used, 0)} of it.`,
    ...otherLimits(record.limits).map(([measure, use]) => use.used > 1 && `The ${measureName(measure)} is over its limit of ${inCurrency(use.limit, record)}, at ${ratio(use.used, 0)} of it.`),
    names && `No currency is given for ${names}, so ${gaps.default_currency ?? record.currency ?? "the book's own"} is assumed.`,
    gaps?.modelled && `Without a good mark, these are priced from their last volatility: ${Object.keys(gaps.modelled).join(", ")}.`,
    gaps?.multiplier_assumed && `No multiplier is given for ${gaps.multiplier_assumed.join(", ")}, so 1 is assumed; most have 100.`,
    gaps?.default_volatility && `A cautious default moves the implied volatility of ${gaps.default_volatility.join(", ")}.`,
    gaps?.stale_share && `${ratio(gaps.stale_share, 2)} of the gross has no price for this ${stepOf(record)}, and counts at its last one.`,
    onGross(record) && !record.gross && !gaps && !record.incomplete?.length && "The book is flat, so it has nothing at risk.",
  ];
}

function drawPositions(record) {
  const holder = byId("positions");
  if (holder.dataset.book !== record.book) byId("position-search").value = "";
  holder.dataset.book = record.book;
  drawContributions(record);
  // A live update must not throw a reader back to the top of a list.
  const lists = () => [...byId("breakdowns").querySelectorAll(".list")], scrolled = lists().map((list) => list.scrollTop);
  byId("breakdowns").replaceChildren(...[...labelCards(record), limitsCard(record), stressCard(record), worstDaysCard(record), gapsCard(record)].filter(Boolean));
  lists().forEach((list, k) => { list.scrollTop = scrolled[k] ?? 0; });
}
