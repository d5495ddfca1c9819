"use strict";
// Charts of what the multivariate models know of a portfolio's legs.

const DENDROGRAM_HINT = "Ward's clustering, from which groups are cut. The lower two legs join, the more they are correlated.";

// The model with the most weight, among those whose entry passes the test.
const weightiest = (record, test) => Object.entries(record.models).filter(([, entry]) => test(entry)).sort((a, b) => b[1].weight - a[1].weight)[0]?.[1];

function quantityName({ of, legs }) {
  const own = { volatility: 1, correlation: 2 }[of] ?? legs.length;
  return (legs.length === own ? of : `mean ${of}`) + (legs.length ? ` of ${legs.join(legs.length === 2 ? " and " : ", ")}` : "");
}

function bandFigure(dates, bands, name) {
  const [low, median, high] = [0, 1, 2].map((k) => bands.map((each) => each[k]));
  return { traces: [band(dates, low, high, `${SKY}55`), { x: dates, y: median, mode: "lines", line: { color: BLUE, width: 1.2 }, showlegend: false, name: "median" }], layout: axes("", name) };
}

const bandChoices = (record) => membersOf(record).flatMap((model) => (record.models[model].bands ?? []).map((own) => [model, quantityName(own)]));

function bandChart(record, history, overview, choice) {
  const [model, name] = JSON.parse(choice || "[]");
  const days = history.map((day) => [day.date, day.models[model]?.bands?.find((own) => quantityName(own) === name)]).filter(([, own]) => own);
  return days.length ? bandFigure(days.map(([date]) => date), days.map(([, own]) => own.band), days[0][1].of) : null;
}

function legRangeChart(record) {
  const quantiles = weightiest(record, (entry) => entry.forecast?.["1"].leg_quantiles)?.forecast["1"].leg_quantiles;
  if (!quantiles) return null;
  const at = (p) => Object.values(quantiles).map((own) => own[p]);
  const trace = { type: "box", x: Object.keys(quantiles).map(plain), lowerfence: at(0.01), q1: at(0.25), median: at(0.5), q3: at(0.75), upperfence: at(0.99), marker: { color: BLUE }, showlegend: false };
  return { traces: [trace], layout: axes("", "the leg's own move", { x: { type: "category" } }) };
}

function dendrogramFigure({ legs, merges }) {
  const order = [], x = [], y = [];
  // Draws a cluster, and gives where its top is.
  function place(cluster) {
    if (cluster < legs.length) return [order.push(legs[cluster]) - 1, 0];
    const { left, right, height } = merges[cluster - legs.length], [a, b] = [place(left), place(right)];
    x.push(a[0], a[0], b[0], b[0], null);
    y.push(a[1], height, height, b[1], null);
    return [(a[0] + b[0]) / 2, height];
  }
  place(legs.length + merges.length - 1);
  const ticks = { tickvals: order.map((_, k) => k), ticktext: order.map(plain), showgrid: false, zeroline: false };
  return { traces: [{ x, y, mode: "lines", line: { color: BLUE }, showlegend: false, hoverinfo: "y" }], layout: axes("", "height", { x: ticks }) };
}

function legCharts(record) {
  const next = nextStep(record), tree = weightiest(record, (entry) => entry.dendrogram)?.dendrogram;
  return [
    { build: legRangeChart, title: `${capital(next)}'s range for each leg`, hint: "Boxes hold half the chance, and whiskers 98%. From the multivariate model with the most weight." },
    { build: bandChart, title: "Volatilities, correlations and factors", hint: `As known at each ${stepOf(record)}'s close: the posterior median, inside its 5% and 95% quantiles.`, choices: bandChoices, label: "Quantity" },
    ...(tree ? [{ build: () => dendrogramFigure(tree), title: "Which legs move together", hint: DENDROGRAM_HINT }] : []),
  ];
}
