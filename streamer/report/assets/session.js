"use strict";
// A book while its market is open. `live` is its latest update, and `session` has the path that led there.

const clockOf = (timestamp) => `${timestamp.slice(11, 19)} UTC`;
const isBreached = (live) => live.var_used > 1;
const moveText = (live) => signed(live.return, live.return) + (inPoints(live) ? " points" : "%");

function sessionDoubts(live) {
  return [
    live.unconfirmed && "This move rests on one price, which the next has yet to bear out.",
    live.may_be_split && `The move of ${live.may_be_split.join(", ")} may be a split, which only the close can state.`,
    live.stale_share > 0 && `${ratio(live.stale_share, 0)} of the gross has had no price today, and stands at its last close.`,
  ].filter(Boolean);
}

function sessionCell({ live, backtest }) {
  if (!live) return [];
  return [
    element("strong", { className: isBreached(live) ? "red" : "" }, (isBreached(live) ? "■ " : "") + moveText(live)),
    small(`VaR left ${amount(live.to_close.var[backtest.level], live)}`),
    incompleteMark(live.incomplete),
    sessionDoubts(live).length > 0 && element("small", { className: "yellow", title: sessionDoubts(live).join(" ") }, "▲ in doubt"),
  ];
}

function sessionTiles(live, record) {
  const { level } = record.backtest, inMoney = live.pnl !== undefined;
  const risk = (label, { var: losses, es, var_money: money }) => (money
    ? tile(label, bigMoney(money[level], record), `${amount(losses[level], live)}; shortfall ${amount(es[level], live)}`)
    : tile(label, amount(losses[level], live), `shortfall ${amount(es[level], live)}`));
  const used = absent(live.var_used) ? "–" : `${isBreached(live) ? "■ " : ""}${ratio(Math.max(live.var_used, 0), 0)}`;
  return [
    inMoney ? tile("Profit and loss so far", bigMoney(live.pnl, record, live.pnl > 0 ? "+" : ""), moveText(live)) : tile("So far", moveText(live), `at ${live.value.toLocaleString("en", { maximumSignificantDigits: 6 })}`),
    tile("Last night's VaR used", element("span", { className: isBreached(live) ? "red" : "" }, used), `since the close of ${live.since}`),
    risk(`${percent(level)} VaR to the close`, live.to_close),
    risk("VaR for the day after, as it looks now", live.next_day),
  ];
}

function sessionChart({ latest, path, spread }, record) {
  const utc = ([time]) => time.slice(0, 19), x = spread.map(utc);
  const quantiles = record.date === latest.since ? outlookOf(record)?.["1"].quantiles : undefined;
  const tails = quantiles && Object.keys(quantiles).length ? [...new Set([record.backtest.level, 0.05, 0.25])].sort((a, b) => a - b) : [];
  const edge = (p) => spread.map(([, share]) => share * quantiles[+p.toFixed(10)]);
  const bands = tails.map((p, k) => band(x, edge(p), edge(1 - p), BLUE + ["22", "44", "77"][k], { showlegend: true, name: `central ${percent(1 - 2 * p)}` }));
  const limit = tails.slice(0, 1).map((p) => ({ x: [x[0], x.at(-1)], y: [quantiles[p], quantiles[p]], mode: "lines", line: { color: RED, dash: "dash" }, name: `last night's ${percent(p)} VaR` }));
  const line = { x: path.map(utc), y: path.map(([, move]) => move), mode: "lines+markers", line: { color: "#000" }, marker: { size: 3 }, name: "so far" };
  return { traces: [...bands, ...limit, line], layout: axes("time (UTC)", moveAxis(record), { x: { type: "date" } }) };
}

function drawSession(session, record) {
  byId("session").hidden = !session;
  if (!session) return;
  const live = session.latest, notices = [...(session.simulated ? ["These intraday prices are simulated."] : []), ...sessionDoubts(live)];
  byId("session").querySelector("h2").textContent = `The session of ${live.date}, at ${clockOf(live.timestamp)}`;
  if (live.positions_as_of && live.positions_as_of > live.since) notices.push(`The positions are those of ${live.positions_as_of}.`);
  const lacks = lacksNotice(live.incomplete?.map((cause) => ({ message: `${capital(PHRASES.lacks[cause] ?? cause)}.` })));
  const parts = [lacks, ...notices.map((text) => element("p", { className: "notice" }, text)), tileRow("tiles", sessionTiles(live, record), live.incomplete)];
  fill(byId("session-figures"), ...parts.filter(Boolean));
  plot(byId("session-path"), sessionChart(session, record), `${live.book} ${live.date}`);
}
