"use strict";
// Each chart is a function from a book's latest record, history and overview to Plotly traces and a layout.
// None turns a return into a loss or back: the engine sends both.

// Okabe and Ito's palette, which colour-blind readers can tell apart; dashes extend it.
const PALETTE = ["#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#555555"];
const [BLUE, ORANGE, , , SKY, RED, GREY] = PALETTE;

// Plotly reads tags and entities in labels.
const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const membersOf = (record) => Object.keys(record.models).filter((name) => name !== "pool");
const outlookOf = (record) => record.models.pool?.forecast;
const lineOf = (index) => ({ color: PALETTE[index % 7], dash: ["solid", "dash", "dot"][Math.floor(index / 7) % 3], width: 1.5 });
const axes = (x, y, more = {}) => ({ xaxis: { title: { text: x }, ...more.x }, yaxis: { title: { text: y, standoff: 8 }, ...more.y } });

function band(x, low, high, colour, more) {
  return { x: [...x, ...[...x].reverse()], y: [...high, ...[...low].reverse()], mode: "lines", fill: "toself", fillcolor: colour, line: { width: 0 }, hoverinfo: "skip", showlegend: false, ...more };
}

function densityChart(record, history, overview) {
  const day = outlookOf(record)?.["1"];
  if (!day?.density) return null;
  const { x, pdf } = day.density, level = record.backtest.level, top = Math.max(...pdf);
  const mark = (name, loss, at, color, dash) => ({ x: [at, at], y: [0, 0.6 * top], mode: "lines", line: { color, dash }, name: `${name}: ${inPoints(record) ? "a fall of" : "lose"} ${amount(loss, record)}`, hoverinfo: "name" });
  const reach = 1.35 * Math.max(day.mean - overview.es_return[level], day.sd);
  return {
    traces: [
      { x, y: pdf, mode: "lines", line: { color: BLUE, shape: "spline" }, fill: "tozeroy", fillcolor: `${SKY}44`, showlegend: false, name: "density" },
      mark(`${percent(level)} VaR`, day.var[level], day.quantiles[level], ORANGE, "solid"),
      mark("expected shortfall", day.es[level], overview.es_return[level], RED, "dash"),
    ],
    layout: axes(moveAxis(record), "probability density", { x: { range: [day.mean - reach, day.mean + reach] } }),
  };
}

function fanChart(record) {
  const outlook = outlookOf(record);
  if (!outlook?.["1"].density) return null;
  const days = Object.keys(outlook), x = [0, ...days.map(Number)];
  const at = (p) => [0, ...days.map((day) => outlook[day].quantiles[+p.toFixed(10)])];
  const tails = [...new Set([record.backtest.level, 0.05, 0.25])].sort((a, b) => a - b);
  const bands = tails.map((p, k) => band(x, at(p), at(1 - p), BLUE + ["22", "44", "77"][k], { showlegend: true, name: `central ${percent(1 - 2 * p)}` }));
  return { traces: [...bands, { x, y: at(0.5), mode: "lines+markers", line: { color: GREY }, name: "median" }], layout: axes(`${record.step ?? "trading day"}s ahead`, `cumulative ${moveAxis(record)}`) };
}

function backtestChart(record, history) {
  const level = record.backtest.level;
  const days = history.slice(1).map((day, k) => ({ date: day.date, change: -day.loss, scored: day.loss !== undefined, ruin: day.ruin, limit: outlookOf(history[k])?.["1"].var[level] }))
    .filter((day) => day.scored && day.limit !== undefined);
  if (!days.length) return null;
  const points = (list, more) => ({ x: list.map((day) => day.date), y: list.map((day) => day.change), mode: "markers", ...more });
  return {
    traces: [
      { x: days.map((day) => day.date), y: days.map((day) => -day.limit), mode: "lines", line: { color: BLUE, width: 1.2 }, fill: "tozeroy", fillcolor: `${SKY}33`, name: `${percent(level)} VaR` },
      points(days, { marker: { color: GREY, size: 3 }, name: `${stepOf(record)}'s change` }),
      points(days.filter((day) => -day.change > day.limit), { marker: { color: RED, size: 9, symbol: "x" }, name: "breach" }),
      points(days.filter((day) => day.ruin), { marker: { color: RED, size: 17, symbol: "circle-open" }, name: "all value lost" }),
    ],
    layout: axes("", inPoints(record) || onGross(record) ? moveAxis(record) : "change in value (%)"),
  };
}

function moneyChart(record, history, overview) {
  const level = limitLevel(overview), x = history.map((day) => day.date);
  const risk = history.map((day) => outlookOf(day)?.["1"].var_money?.[level] ?? null);
  if (risk.every(absent)) return null;
  const traces = [{ x, y: risk, mode: "lines", line: { color: BLUE, width: 1.2 }, fill: "tozeroy", fillcolor: `${SKY}33`, name: `${percent(level)} VaR`, showlegend: true }];
  if (record.limit) traces.push({ x, y: history.map((day) => (day.limit && (day.limit.level ?? level) === level ? day.limit.var_money : null)), mode: "lines", line: { color: RED, dash: "dash", shape: "hv" }, name: "limit" });
  const lacking = risk.map((value, k) => (history[k].incomplete?.length ? value : null));
  if (!lacking.every(absent)) traces.push({ x, y: lacking, mode: "markers", marker: { color: RED, symbol: "square-open" }, name: "incomplete" });
  return { traces, layout: axes("", record.currency ?? "money", { y: { separatethousands: true } }) };
}

const shiftsIn = (history) => history.flatMap((day) => day.alerts).filter((alert) => alert.type === "preference_shift");

// A dotted line on the day of each shift, and a shade over the days on which its change may have come.
function shiftMarks(shifts, record, colourOf) {
  const upright = { yref: "paper", y0: 0, y1: 1 };
  const lines = shifts.map(({ date }) => ({ ...upright, type: "line", x0: date, x1: date, line: { color: "#000", dash: "dot", width: 1 } }));
  const shades = shifts.filter((shift) => shift.since_range).map((shift) => ({ ...upright, type: "rect", x0: shift.since_range[0], x1: shift.since_range[1], layer: "below", fillcolor: `${colourOf(shift)}30`, line: { width: 0 } }));
  const annotations = shifts.map((shift, k) => ({ x: shift.date, yref: "paper", y: 0.95 - 0.08 * (k % 3), text: `→ ${plain(sideTitle(shift, record))}`, showarrow: false, xanchor: "right" }));
  return { shapes: [...lines, ...shades], annotations };
}

function bayesChart(record, history) {
  const traces = membersOf(record).flatMap((name, index) => {
    const days = history.filter((day) => day.models[name]?.log_bayes_factor !== undefined);
    const x = days.map((day) => day.date), y = days.map((day) => day.models[name].log_bayes_factor), line = lineOf(index);
    const error = days.map((day) => (name === record.reference ? 0 : 2 * Math.hypot(day.models[name].mc_error ?? 0, day.models[record.reference]?.mc_error ?? 0)));
    const edge = (sign) => y.map((value, k) => value + sign * error[k]);
    return days.length ? [band(x, edge(-1), edge(1), `${line.color}22`, { legendgroup: name }), { x, y, mode: "lines", line, name: plain(name), legendgroup: name }] : [];
  });
  const shifts = shiftsIn(history).filter(({ scope }) => !record.traits?.[scope]);
  return traces.length ? { traces, layout: { ...axes("", `log Bayes factor against ${plain(record.reference)}`), ...shiftMarks(shifts, record, () => GREY) } } : null;
}

function traitsChart(record, history) {
  const names = Object.keys(record.traits ?? {});
  const traces = names.map((name, index) => {
    const days = history.filter((day) => !absent(day.traits?.[name]));
    // A book's history keeps only the probability.
    const y = days.map((day) => day.traits[name].probability ?? day.traits[name]);
    return { x: days.map((day) => day.date), y, mode: "lines", line: lineOf(index), name: plain(traitTitle(name, record)), showlegend: true };
  });
  const marks = shiftMarks(shiftsIn(history).filter(({ scope }) => names.includes(scope)), record, ({ scope }) => lineOf(names.indexOf(scope)).color);
  return traces.length ? { traces, layout: { ...axes("", "probability", { y: { range: [-0.02, 1.02] } }), ...marks } } : null;
}

function weightsChart(record, history) {
  const x = history.map((day) => day.date);
  const traces = membersOf(record).map((name, index) => ({
    x, y: history.map((day) => 100 * (day.models[name]?.weight ?? 0)), stackgroup: "pool", name: plain(name),
    line: { width: 0.5, color: "#fff" }, fillcolor: lineOf(index).color + (index < 7 ? "dd" : "66"),
  }));
  return traces.length && outlookOf(record) ? { traces, layout: axes("", "weight (%)", { y: { range: [0, 100] } }) } : null;
}

const parameterChoices = (record) => membersOf(record).flatMap((model) => Object.keys(record.models[model].parameters ?? {}).map((name) => [model, name]));

function acrossFigure({ reference, models }, horizon) {
  const traces = Object.entries(models).map(([name, { path }], index) => ({ x: Object.keys(path), y: Object.values(path), mode: "lines", line: lineOf(index), name: plain(name) }));
  return { traces, layout: axes("", `${horizon === 1 ? "log Bayes factor" : "summed gain"} against ${plain(reference)}`) };
}

function parameterChart(record, history, overview, choice) {
  const [model, name] = JSON.parse(choice || "[]");
  const days = [...history.filter((day) => day.date < record.date), record].filter((day) => day.models[model]?.parameters?.[name]);
  if (!days.length) return null;
  const x = days.map((day) => day.date), values = days.map((day) => day.models[model].parameters[name]);
  const edge = (sign) => values.map(({ mean, sd }) => mean + 2 * sign * (sd ?? 0));
  return { traces: [band(x, edge(-1), edge(1), `${SKY}55`), { x, y: edge(0), mode: "lines", line: { color: BLUE }, showlegend: false, name: "mean" }], layout: axes("", plain(name)) };
}

function pitChart(record, history) {
  const pits = history.map((day) => day.models.pool?.pit).filter((pit) => pit !== undefined), counts = Array(20).fill(0);
  if (!pits.length) return null;
  for (const pit of pits) counts[Math.min(Math.floor(20 * pit), 19)] += 1;
  const expected = pits.length / 20, spread = 2 * Math.sqrt(expected * 0.95);
  return {
    traces: [
      { type: "bar", x: counts.map((_, k) => (k + 0.5) / 20), y: counts, marker: { color: SKY }, name: `${stepOf(record)}s` },
      band([0, 1], Array(2).fill(Math.max(expected - spread, 0)), Array(2).fill(expected + spread), `${GREY}33`, { showlegend: true, name: "range of an honest forecast" }),
    ],
    layout: axes(`forecast probability of a lower ${moveName(record)}`, `${stepOf(record)}s`),
  };
}

function correlationChart(record) {
  const joint = weightiest(record, (entry) => entry.correlations);
  if (!joint) return null;
  const legs = joint.correlation_legs.map(plain), category = { type: "category" };
  const trace = { type: "heatmap", x: legs, y: legs, z: joint.correlations, zmin: -1, zmax: 1, colorscale: [[0, RED], [0.5, "#fff"], [1, BLUE]], texttemplate: legs.length <= 8 ? "%{z:.2f}" : "" };
  return { traces: [trace], layout: axes("", "", { x: category, y: { ...category, autorange: "reversed" } }) };
}

function contributionChart(record) {
  const parts = Object.entries(outlookOf(record)?.["1"].es_contributions?.[record.backtest.level] ?? {}).sort((a, b) => b[1] - a[1]);
  const trace = { type: "bar", x: parts.map(([leg]) => plain(leg)), y: parts.map(([, part]) => part), marker: { color: BLUE }, showlegend: false };
  return parts.length ? { traces: [trace], layout: axes("", "% of the portfolio's value", { x: { type: "category" } }) } : null;
}

function densityHint(record) {
  const chance = record.unchanged_chance, shortfall = `Expected shortfall is the mean ${lossName(record)} beyond VaR.`;
  if (!chance) return `The pool's density. ${shortfall}`;
  return `The pool's density for the ${stepOf(record)}s that move. Its area is ${(1 - chance).toFixed(2)}; the other ${chance.toFixed(2)} is the chance of no move at all, which VaR allows for. ${shortfall}`;
}

function parameterHint(record) {
  const scaled = record.scale ? ` Models whose priors assume a scale now see ${moveName(record)}s divided by ${+record.scale.toPrecision(4)}, and their parameters are for those; earlier ones may be for another scale.` : "";
  return `The estimate, with two posterior standard deviations where it has them.${scaled}`;
}

function chartsOf(record) {
  const step = stepOf(record), next = nextStep(record);
  const backtest = { build: backtestChart, title: "Has VaR been honest?", hint: `Each ${step}'s change against the VaR published the ${step} before.` };
  const traits = { build: traitsChart, title: "Which traits hold now?", hint: `The probability of each, as it stood each ${step}. A dotted line is a shift, and the shade is when its change came.` };
  const errors = isGroup(record) ? "Dotted" : "Bands are two Monte Carlo errors; dotted";
  const bayes = { build: bayesChart, title: "Which model does the market believe?", hint: `Higher is better. ${errors} lines are shifts of the preferred model.` };
  if (isGroup(record)) return [traits, bayes];
  const charts = [
    { build: densityChart, title: `${capital(next)}'s ${moveName(record)}`, hint: densityHint(record) },
    backtest,
    { build: fanChart, title: `The ${step}s ahead`, hint: `Ranges of the cumulative ${moveName(record)}, joined between the forecast horizons.` },
    bayes,
    traits,
    { build: weightsChart, title: "Pool weights", hint: "Each model's share of the headline forecast." },
    { build: parameterChart, title: "Parameters as they are learnt", hint: parameterHint(record), choices: parameterChoices, label: "Parameter" },
    { build: pitChart, title: "Calibration (PIT histogram)", hint: "Flat is honest; tall end bars mean tails that were too thin." },
  ];
  const ofPortfolios = [
    ...legCharts(record),
    { build: correlationChart, title: `${capital(next)}'s correlations`, hint: "From the multivariate model with the most weight." },
    { build: contributionChart, title: "Where the risk comes from", hint: `Each leg's part of ${next}'s expected shortfall.` },
  ];
  const inMoney = { build: moneyChart, title: "VaR in money", hint: `As published each ${step}, for the positions held then.` };
  if (onGross(record)) return [inMoney, backtest, ...charts.filter((chart) => chart !== backtest)];
  return record.kind === "portfolio" ? [...charts, ...ofPortfolios, ...(record.limit ? [inMoney] : [])] : charts;
}

const FEW_DATES = 5;

// Over a few dates Plotly would mark hours, or milliseconds; and a line of one point has nothing to draw.
function fitToFewDates(traces, axis) {
  const dates = [...new Set(traces.flatMap((trace) => trace.x))];
  if (axis.type || dates.length > FEW_DATES || !dates.every((x) => /^\d{4}-\d\d-\d\d$/.test(x))) return;
  Object.assign(axis, { tickvals: dates, tickformat: "%Y-%m-%d" });
  for (const trace of traces.filter(({ x }) => x.length === 1)) {
    trace.mode = "markers";
    trace.marker ??= { color: trace.stackgroup ? trace.fillcolor : trace.line?.color, size: 8 };
    delete trace.stackgroup; // a stacked point would be read as its own value
  }
}

function plot(node, { traces, layout }, revision) {
  fitToFewDates(traces, layout.xaxis);
  const common = { margin: { l: 55, r: 10, t: 10, b: 40 }, font: { size: 11 }, legend: { orientation: "h", y: 1.02, yanchor: "bottom", traceorder: "normal" }, uirevision: revision };
  // Plotly would write 0.00005 as 50μ.
  for (const axis of [layout.xaxis, layout.yaxis]) Object.assign(axis, { automargin: true, exponentformat: "none" });
  // On a touch screen a drag must scroll the page.
  if (matchMedia("(pointer: coarse)").matches) common.dragmode = false;
  Plotly.react(node, traces, { ...common, ...layout }, { displayModeBar: false, responsive: true });
}
