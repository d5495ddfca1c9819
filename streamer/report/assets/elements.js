"use strict";
// Building the document. Text only ever enters it as text nodes.

const byId = (id) => document.getElementById(id);

function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children.filter((child) => child !== null && child !== undefined && child !== false));
  return node;
}

// Leaves what is unchanged alone, so that a click or a selection survives a live update.
function fill(node, ...children) {
  const same = children.length === node.childNodes.length && children.every((child, k) => child.isEqualNode(node.childNodes[k]));
  if (!same) node.replaceChildren(...children);
}

const small = (text) => element("small", {}, text);
const tableOf = (headings, rows) => element("table", {}, element("thead", {}, element("tr", {}, ...headings)), element("tbody", {}, ...rows.map((cells) => element("tr", {}, ...cells))));
const textTable = (headings, rows, prose = -1) => tableOf(
  headings.map((text, k) => element("th", { className: k === prose ? "text" : "" }, text)),
  rows.map((row) => row.map((text, k) => element("td", { className: k === prose ? "text" : "" }, text))),
);
const incompleteMark = (lacks) => (lacks?.length ? element("small", { className: "red" }, "■ incomplete") : null);
const listOf = (items) => element("ul", {}, ...items.map((parts) => element("li", {}, ...parts)));
const lacksNotice = (lacks) => (lacks?.length ? element("div", { className: "notice grave" }, element("strong", {}, "■ These figures are incomplete"), listOf(lacks.map(({ message }) => [message]))) : null);
const card = (title, content) => element("div", { className: "card scroll" }, element("h2", {}, title), content);
const tableCard = ([title, headings, rows]) => card(title, textTable(headings, rows));

// Adds a card to the holder, and gives the node to plot in.
function chartCard(holder, title, hint, select) {
  const node = element("div", { className: "plot" });
  holder.append(element("div", { className: "card" }, element("div", { className: "bar" }, element("h2", {}, title), select), small(hint), node));
  return node;
}
