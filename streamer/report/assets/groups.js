"use strict";
// The groups in the overview, and a group's page.

const leftOut = ({ young, absent }) => [young && `${young} warming up`, absent && `${absent} absent`].filter(Boolean).join(", ");

// Marked as the Prometheus rule would.
function membersCell(group) {
  const mostAbsent = group.absent > group.members + group.young;
  return [String(group.members), element("small", { className: mostAbsent ? "red" : "" }, (mostAbsent ? "▲ " : "") + leftOut(group))];
}

const traitCell = (entry) => (entry ? [element("strong", {}, answerOf(entry)), small(`probability ${fixed(entry.probability)}`)] : ["–"]);

function drawGroups({ books, titles, unconfirmed }) {
  const groups = [...books.values()].filter(isGroup);
  groups.sort((a, b) => (a.book > b.book) - (a.book < b.book));
  const traits = [...new Set(groups.flatMap((group) => Object.keys(group.traits)))];
  const columns = [
    { title: "Group", cell: (group) => [bookLink(group.book), notLive(group, unconfirmed)] },
    { title: "Books", cell: membersCell },
    ...traits.map((name) => ({ title: capital(traitTitle(name, {})), cell: (group) => traitCell(group.traits[name]) })),
    { title: "Leader", cell: (group) => modelCell(group, "leader", titles), style: "left wide" },
    { title: "Preferred model", cell: (group) => modelCell(group, "preferred", titles), style: "left wide" },
    { title: "Data", cell: (group) => [group.date, small(age(group))] },
    { title: "Latest alert", cell: alertCell, style: "text wide" },
  ];
  const headings = columns.map(({ title, style = "" }) => element("th", { className: style }, title));
  const row = (group) => columns.map(({ cell, style = "" }) => element("td", { className: unconfirmed.has(group.book) ? `${style} unconfirmed` : style }, ...cell(group)));
  byId("groups").hidden = !groups.length;
  fill(byId("groups").lastElementChild, tableOf(headings, groups.map(row)));
}

function groupTiles(record, titles) {
  return tileRow("tiles", [
    tile("Books that count", String(record.members), [`on ${record.date}, ${age(record)}`, leftOut(record)].filter(Boolean).join("; ")),
    tile("Worth", record.worth.toFixed(1), "independent books, since they move together"),
    ...modelTiles(record, titles),
  ]);
}

// A book that is not on this page has no link.
function driversOf(alert, books) {
  const line = ({ book, log_bayes_factor: part }) => element("div", {}, books.has(book) ? bookLink(book) : book, ` ${fixed(part)}`);
  return element("div", {}, ...(alert.books ?? []).map(line));
}

function drawGroup(page, { books, titles }) {
  const { record, history, overview } = page;
  drawShared(page, [groupTiles(record, titles)]);
  // Only the history has the shifts as last revised.
  const others = overview.alerts.filter((alert) => alert.type !== "preference_shift");
  const alerts = [...shiftsIn(history), ...others].sort((a, b) => (a.date < b.date) - (a.date > b.date));
  const told = alerts.map((alert) => [alertDate(alert), alert.message, driversOf(alert, books)]);
  const league = ranked(record).map(([name, entry]) => [name, titles[name] ?? "", rolesOf(record, name), fixed(entry.log_bayes_factor), fixed(entry.probability)]);
  const pooled = record.compared_since ? `Models, on all the books since ${record.compared_since}` : "Models";
  fill(
    byId("of-group"),
    card("Alerts", told.length ? textTable(["date", "what happened", "books, and their evidence"], told, 1) : small("None.")),
    card(pooled, league.length ? textTable(["id", "in words", "standing", "log Bayes factor", "probability"], league, 1) : small("They are still warming up.")),
    element("p", { className: "muted legend" }, PHRASES.leaderAndPreferred),
  );
}
