"use strict";
// The page of `volstream fit`.

function signatureFigure(points) {
  const trace = { x: points.map((point) => point.minutes), y: points.map((point) => point.mean_realized_variance), mode: "lines+markers", line: { color: BLUE }, showlegend: false };
  return { traces: [trace], layout: axes("minutes between prices", "mean realized variance", { y: { rangemode: "tozero" } }) };
}

function drawFit({ title, tables, remarks, dates, paths, dendrogram, signature }) {
  const charts = element("div", { className: "charts" });
  byId("fits").append(element("h1", {}, title), charts, ...tables.map(tableCard), ...remarks.map(small));
  for (const kind of new Set(paths.map((path) => path.of))) {
    const own = paths.filter((path) => path.of === kind);
    const select = element("select", { ariaLabel: kind }, ...own.map((path, k) => element("option", { value: k }, quantityName(path))));
    const node = chartCard(charts, `${capital(kind)} through time`, "Given the whole sample: the posterior median, inside its 5% and 95% quantiles.", select);
    select.onchange = () => plot(node, bandFigure(dates, own[select.value].bands, kind), select.value);
    select.onchange();
  }
  if (dendrogram) plot(chartCard(charts, "Which legs move together", DENDROGRAM_HINT), dendrogramFigure(dendrogram));
  if (signature) plot(chartCard(charts, "Volatility signature", "Flat is good. A rise toward short intervals is noise in the prices, such as the bounce between bid and ask."), signatureFigure(signature));
}

JSON.parse(byId("report").textContent).forEach(drawFit);
