"use strict";
// The overview and a book's page. Text only ever enters the document as text nodes.

const byId = (id) => document.getElementById(id);
const fixed = (value, unit = "") => (value === null || value === undefined ? "–" : value.toFixed(2) + unit);
const LIGHTS = { green: "● green", yellow: "▲ yellow", red: "■ red" };
const HELD = { suspect_price: "the last price looks false", stale_feed: "the feed is stale", long_gap: "its move spans a long gap", portfolio_worthless: "the portfolio's value is not positive" };

function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children.filter((child) => child !== null && child !== undefined && child !== false));
  return node;
}

const small = (text) => element("small", {}, text);
const tableOf = (headings, rows) => element("table", {}, element("thead", {}, element("tr", {}, ...headings)), element("tbody", {}, ...rows.map((cells) => element("tr", {}, ...cells))));
const textTable = (headings, rows, prose = -1) => tableOf(
  headings.map((text, k) => element("th", { className: k === prose ? "text" : "" }, text)),
  rows.map((row) => row.map((text, k) => element("td", { className: k === prose ? "text" : "" }, text))),
);
const card = (title, content) => element("div", { className: "card scroll" }, element("h2", {}, title), content);
const riskOf = (book, measure) => book[measure]["1"]?.[book.backtest.level];
const changeOf = (book) => (riskOf(book, "var") === undefined || book.previous_var === null ? undefined : riskOf(book, "var") - book.previous_var);
const signed = (value) => (value === undefined ? "–" : `${value >= 0 ? "+" : "−"}${Math.abs(value).toFixed(2)}`);
const light = (book) => (book.warming_up ? element("span", { className: "muted" }, "warming up") : element("span", { className: book.backtest.light }, LIGHTS[book.backtest.light]));
const breaches = ({ backtest }) => `${backtest.breaches} in ${backtest.days} days, ${(backtest.level * backtest.days).toFixed(1)} expected`;

function age(date) {
  const days = Math.floor((Date.now() - Date.parse(date)) / 864e5);
  return days < 1 ? "today" : days < 730 ? `${days} day${days > 1 ? "s" : ""} old` : `${Math.floor(days / 365.25)} years old`;
}

function overviewColumns(level, titles) {
  return [
    { title: "Book", key: (book) => book.book, cell: (book) => [element("a", { href: `#book=${encodeURIComponent(book.book)}` }, book.book), book.held && small(`held: ${HELD[book.held]}`)] },
    { title: `${percent(level)} VaR, 1 day`, key: (book) => riskOf(book, "var"), cell: (book) => [element("strong", {}, fixed(riskOf(book, "var"), "%"))] },
    { title: "Change (points)", key: changeOf, cell: (book) => [signed(changeOf(book))], style: "wide" },
    { title: "Preferred model", key: (book) => book.preferred, cell: (book) => [book.preferred ?? "–", small(titles[book.preferred] ?? "")], style: "text wide" },
    { title: "Backtest", key: (book) => book.backtest.breaches, cell: (book) => [light(book), small(`${book.backtest.breaches} in ${book.backtest.days} days`)] },
    { title: "Data", key: (book) => book.date, cell: (book) => [book.date, small(age(book.date))] },
    { title: "Latest alert", key: (book) => book.alerts.at(-1)?.date, cell: (book) => book.alerts.slice(-1).flatMap((alert) => [alert.date, small(alert.message)]), style: "text wide" },
  ];
}

function drawOverview(state, redraw) {
  const all = [...state.books.values()], query = byId("search").value.trim().toLowerCase();
  const books = all.filter((book) => book.book.toLowerCase().includes(query));
  byId("empty").hidden = books.length > 0;
  byId("books").hidden = books.length === 0;
  byId("empty").textContent = all.length ? "No book matches the search." : "No forecasts yet. A book appears here after its second price; the first start also compiles for about a minute.";
  if (!books.length) return;
  const columns = overviewColumns(books[0].backtest.level, state.titles), { column, direction } = state.order, key = columns[column].key;
  books.sort((a, b) => ((key(a) ?? null) === null) - ((key(b) ?? null) === null) || direction * ((key(a) > key(b)) - (key(a) < key(b))));
  const headings = columns.map(({ title, style }, k) => {
    const onclick = () => { state.order = { column: k, direction: k === column ? -direction : k ? -1 : 1 }; redraw(); };
    return element("th", { className: style ?? "" }, element("button", { onclick }, title + (k === column ? (direction > 0 ? " ↑" : " ↓") : "")));
  });
  const table = tableOf(headings, books.map((book) => columns.map(({ cell, style }) => element("td", { className: style ?? "" }, ...cell(book)))));
  // Only what changed is replaced, so that a click or the keyboard's focus survives a live update.
  const rows = byId("books").querySelectorAll("tr"), fresh = [...table.rows];
  if (rows.length !== fresh.length) return byId("books").replaceChildren(table);
  rows.forEach((row, r) => [...fresh[r].cells].forEach((cell, c) => { if (!r ? row.cells[c].textContent !== cell.textContent || state.drawnOrder !== state.order : !row.cells[c].isEqualNode(cell)) row.cells[c].replaceWith(cell); }));
  state.drawnOrder = state.order;
}

function headline(record, overview, titles) {
  const day = outlookOf(record)?.["1"], level = record.backtest.level;
  const money = (measure) => (day?.[measure] ? `${day[measure][level].toLocaleString("en", { maximumSignificantDigits: 4 })} in money; ` : "");
  const tile = (label, value, note) => element("div", { className: "card" }, small(label), element("strong", {}, value), small(note));
  const notices = [
    record.warming_up && "Warming up: with under 120 days of returns, these numbers still rest largely on the priors.",
    record.held && `This day is held out of the models, because ${HELD[record.held]}.`,
    ...Object.entries(record.waiting ?? {}).map(([name, reason]) => `${name} has not started: ${reason}.`),
  ];
  return [
    ...notices.filter(Boolean).map((text) => element("p", { className: "notice" }, text)),
    element("div", { className: "tiles" },
      tile(`Tomorrow's ${percent(level)} VaR`, fixed(day?.var[level], "%"), `${money("var_money")}${signed(changeOf(overview))} points on the day before`),
      tile("Expected shortfall", fixed(day?.es[level], "%"), `${money("es_money")}the mean loss beyond VaR`),
      tile("Backtest of VaR", light(record), `Breaches: ${breaches(record)}`),
      tile("Preferred, until clearly beaten", record.preferred ?? "–", titles[record.preferred] ?? ""),
      tile("Value", record.value.toLocaleString("en", { maximumSignificantDigits: 6 }), `on ${record.date}, ${age(record.date)}`)),
  ];
}

function drawCharts(record, history, overview) {
  const holder = byId("charts"), charts = CHARTS.filter((chart) => !chart.portfolio || record.kind === "portfolio");
  if (holder.dataset.book !== record.book) {
    holder.querySelectorAll(".js-plotly-plot").forEach((node) => Plotly.purge(node));
    holder.dataset.book = record.book;
    holder.replaceChildren(...charts.map(({ title, hint, choose }) => element("div", { className: "card" },
      element("div", { className: "bar" }, element("h2", {}, title), choose && element("select", { ariaLabel: "Parameter" })),
      small(hint), element("p", { className: "muted" }, "Nothing to show yet."), element("div", { className: "plot" }))));
  }
  const select = holder.querySelector("select");
  const choices = membersOf(record).flatMap((model) => Object.keys(record.models[model].parameters ?? {}).map((name) => [model, name]));
  if (select.length !== choices.length) {
    const chosen = select.value || JSON.stringify(choices.find(([, name]) => name === "phi") ?? choices[0]);
    select.replaceChildren(...choices.map((choice) => element("option", { value: JSON.stringify(choice), selected: JSON.stringify(choice) === chosen }, choice.join(": "))));
  }
  select.onchange = () => drawCharts(record, history, overview);
  charts.forEach(({ build, choose }, k) => {
    const figure = build(record, history, overview, select.value), node = holder.children[k].querySelector(".plot");
    node.hidden = !figure;
    node.previousSibling.hidden = Boolean(figure);
    if (figure) plot(node, figure, choose ? select.value : record.book);
  });
}

function drawBook({ record, history, overview, tables = [] }, state) {
  byId("headline").replaceChildren(...headline(record, overview, state.titles));
  drawCharts(record, history, overview);
  const models = Object.entries(record.models).sort((a, b) => (b[1].log_bayes_factor ?? -1e300) - (a[1].log_bayes_factor ?? -1e300));
  const league = models.map(([name, entry]) => [name, state.titles[name] ?? "", fixed(entry.log_bayes_factor), fixed(entry.mc_error), fixed(entry.weight), fixed(entry.forecast?.["1"].var[record.backtest.level], "%")]);
  const alerts = [...new Map([...history.flatMap((day) => day.alerts), ...overview.alerts].map((alert) => [alert.id, alert])).values()].slice(-15).reverse();
  byId("details").replaceChildren(
    card("Models", textTable(["id", "in words", "log Bayes factor", "Monte Carlo error", "weight", `${percent(record.backtest.level)} VaR`], league, 1)),
    card("Recent alerts", alerts.length ? textTable(["date", "what happened"], alerts.map((alert) => [alert.date, alert.message]), 1) : small("None.")),
    ...tables.map(([title, headings, rows]) => card(title, textTable(headings, rows))),
    ...state.notes.map(small),
  );
}
