"use strict";
// Where the data comes from: a report carries it inside, and the live page follows the daemon's events.

const state = { live: false, books: new Map(), titles: {}, order: { column: 0, direction: 1 }, pages: new Map() };
const report = byId("report") && JSON.parse(byId("report").textContent);
const chosenBook = () => new URLSearchParams(location.hash.slice(1)).get("book");
const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

async function send(path, options) {
  const token = sessionStorage.getItem("token");
  const response = await fetch(path, { headers: token ? { Authorization: `Bearer ${token}` } : {}, ...options });
  byId("login").hidden = response.status !== 401;
  return response;
}

async function request(path, signal) {
  const response = await send(path, { signal });
  if (!response.ok) throw new Error(`${path}: ${response.status}`);
  return response;
}

const json = async (path) => (await request(path)).json();

async function fetchPage(name) {
  const overview = state.books.get(name), kept = state.pages.get(name), path = `api/books/${encodeURIComponent(name)}`;
  if (report || kept?.overview === overview) return kept;
  const record = await json(path);
  let history = kept && !record.revision ? (await json(`${path}/history?limit=50`)).records : [];
  const joins = history.length && history[0].date <= kept.history.at(-1)?.date;
  history = joins ? [...kept.history.filter((day) => day.date < history[0].date), ...history] : (await json(`${path}/history?limit=10000`)).records;
  state.pages = new Map([[name, { record, history, overview }]]);
  return state.pages.get(name);
}

async function draw() {
  const name = chosenBook();
  byId("overview").hidden = name !== null || !byId("login").hidden;
  byId("book").hidden = name === null;
  document.title = name === null ? "volstream" : `${name} · volstream`;
  if (name === null) return drawOverview(state, redraw);
  const known = state.books.has(name), changed = byId("name").textContent !== name;
  byId("name").textContent = name;
  // Never show one book's numbers under another's name, not even while loading.
  if (changed || !known) {
    byId("figures").hidden = true;
    byId("headline").replaceChildren(element("p", { className: "notice" }, known ? "Loading…" : "There is no forecast for this book here yet."));
  }
  const page = known && (await fetchPage(name));
  if (page && name === chosenBook() && (page !== state.drawnPage || byId("figures").hidden)) {
    byId("figures").hidden = false;
    drawBook((state.drawnPage = page), state);
  }
}

let drawing = false, outdated = false;

async function redraw() {
  outdated = true;
  if (drawing) return;
  for (drawing = true; outdated; await pause(150)) {
    outdated = false;
    // A request that fails means a lost daemon, which `follow` reports; anything else is a bug, and is shown as one.
    await draw().catch((error) => { if (!/fetch|load failed|^api\//i.test(error.message)) console.error(error); });
  }
  drawing = false;
}

function showConnection(live) {
  const locked = !byId("login").hidden;
  byId("status").textContent = live ? "● live" : locked ? "token needed" : "○ disconnected";
  byId("offline").hidden = live || locked;
  document.body.classList.toggle("stale", !live && !locked);
}

// EventSource cannot send a bearer token, so the stream is read by hand.
async function listen() {
  const watchdog = new AbortController();
  let timer = setTimeout(() => watchdog.abort(), 15000);
  const stream = (await request("api/events", watchdog.signal)).body.pipeThrough(new TextDecoderStream()).getReader();
  state.titles = await json("api/models");
  state.books = new Map((await json("api/books")).books.map((book) => [book.book, book]));
  state.pages.clear();
  showConnection(true);
  for (let text = ""; ; ) {
    redraw();
    clearTimeout(timer);
    timer = setTimeout(() => watchdog.abort(), 15000); // the daemon speaks every five seconds
    const { value, done } = await stream.read();
    if (done) return;
    const events = (text + value).split("\n\n");
    text = events.pop();
    for (const [, kind, data] of events.map((event) => event.match(/^event: (\w+)\ndata: (.*)$/s) ?? [])) {
      const item = data && JSON.parse(data);
      if (kind === "book") state.books.set(item.book, item);
      if (kind === "removed") state.books.delete(item.book);
    }
  }
}

async function follow() {
  for (; ; await pause(1500)) {
    await listen().catch(() => {});
    showConnection(false);
  }
}

addEventListener("hashchange", () => { scrollTo(0, 0); redraw(); });
byId("search").oninput = redraw;
byId("login").onsubmit = (event) => { event.preventDefault(); sessionStorage.setItem("token", byId("token").value); };
if (report) {
  state.titles = report.titles;
  for (const page of report.books) {
    state.books.set(page.record.book, page.overview);
    state.pages.set(page.record.book, page);
  }
  byId("status").textContent = "report";
  if (report.books.length === 1 && chosenBook() === null) location.hash = `book=${encodeURIComponent(report.books[0].record.book)}`;
  redraw();
} else {
  state.live = true;
  follow();
}
