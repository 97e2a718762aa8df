// Users' names reach the page only through textContent, or through asText for Plotly, which reads some HTML.
"use strict";

const PALETTE = [
  "#1f77b4", "#ff7f0e", "#2ca02c", "#d62728", "#9467bd", "#8c564b", "#e377c2", "#bcbd22", "#17becf",
  "#aec7e8", "#ffbb78", "#98df8a", "#ff9896", "#c5b0d5", "#c49c94", "#f7b6d2", "#dbdb8d", "#9edae5",
];
const TITLES = { typical: "typical members", high: "high in", low: "low in" };
const CUT = 2.5, GAP = 4;
const MATCHES = 12; // of a search that are listed
const BOXES = 400; // a community under this share of the nodes is too thin for the hierarchy
const PLOT_OPTIONS = { responsive: true, displaylogo: false, modeBarButtons: [["resetScale2d"]] };

let contents;
const shown = { level: 0, community: null, node: null, colouring: -1 };

const byId = (id) => document.getElementById(id);
const counted = (number) => number.toLocaleString("en");
const nameOf = (node) => (contents.names ? contents.names[node] : String(node));
const labelOf = (node) => contents.levels[shown.level].ofLeaves[contents.leaves[node]];
// A label is a place in the table. What users see is the community's id, which may be another number.
const idOf = (label, level = shown.level) => (label < 0 ? label : contents.levels[level].ids?.[label] ?? label);
const colourOf = (label) => (label < 0 ? "#1a1a1a" : PALETTE[idOf(label) % PALETTE.length]);
const placeOf = (label) => (label < 0 ? "outlier" : `community ${idOf(label)}`);
const asText = (name) => name.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function unpacked(id) {
  const letters = atob(byId(id).textContent);
  const bytes = new Uint8Array(letters.length).map((_, at) => letters.charCodeAt(at));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).text();
}

// The names come as all first letters, then all second letters, and so on.
function namesOf({ lengths, letters }) {
  const counts = [];
  for (const length of lengths) for (let at = 0; at < length; at++) counts[at] = (counts[at] ?? 0) + 1;
  let total = 0;
  const next = counts.map((count) => (total += count) - count);
  return lengths.map((length) => next.slice(0, length).map((_, at) => letters[next[at]++]).join(""));
}

// The map

// The markers' colours by one of the user's columns, and what each node has there.
function colouring() {
  const { values, categories } = contents.colourings[shown.colouring] ?? {};
  byId("legend").replaceChildren(...(categories ?? []).map((name, at) => element("span", { className: "entry" },
    element("span", { className: "swatch", style: `background: ${PALETTE[at]}` }), name)));
  if (!values) return { marker: { showscale: false } };
  if (!categories) return { words: values, marker: { color: values, colorscale: "Viridis", showscale: true, colorbar: { thickness: 10 } } };
  return { words: values.map((at) => categories[at]), marker: { color: values.map((at) => PALETTE[at] ?? "#d5dbe1") } };
}

function drawMap() {
  const { words, marker } = colouring();
  const { nodes, x, y } = contents.map;
  const labels = nodes.map(labelOf);
  const size = Math.min(Math.max(260 / Math.sqrt(nodes.length), 4), 12);
  const points = {
    x, y, mode: "markers", hoverinfo: "text",
    text: nodes.map((node, at) => `${asText(nameOf(node))}<br>${placeOf(labels[at])}<br>${asText(String(words?.[at] ?? ""))}`),
    marker: {
      size, line: { width: 0 }, color: labels.map(colourOf), symbol: labels.map((label) => (label < 0 ? "x" : "circle")),
      opacity: labels.map((label) => (shown.community === null || label === shown.community ? 0.9 : 0.1)), ...marker,
    },
  };
  const at = nodes.indexOf(shown.node);
  const ring = {
    x: at < 0 ? [] : [x[at]], y: at < 0 ? [] : [y[at]], mode: "markers", hoverinfo: "skip",
    marker: { symbol: "circle-open", size: size + 14, color: "#000", line: { width: 3 } },
  };
  const layout = {
    margin: { l: 4, r: 4, t: 4, b: 4 }, showlegend: false, hovermode: "closest", uirevision: 1,
    xaxis: { visible: false }, yaxis: { visible: false, scaleanchor: "x" }, annotations: numbersOnMap(labels),
  };
  return Plotly.react("map", [points, ring], layout, PLOT_OPTIONS);
}

// Each of the largest communities has its number at the medians of its points.
function numbersOnMap(labels) {
  const median = (values, label) => {
    const own = values.filter((_, at) => labels[at] === label).sort((a, b) => a - b);
    return own[own.length >> 1];
  };
  const visible = (label) => 100 * labels.filter((own) => own === label).length > labels.length;
  return PALETTE.map((_, label) => label).filter(visible).map((label) => ({
    x: median(contents.map.x, label), y: median(contents.map.y, label), text: `<b>${idOf(label)}</b>`, showarrow: false,
    bgcolor: "rgba(255,255,255,0.7)", borderpad: 0, font: { size: 12, color: "#000" },
  }));
}

// The hierarchy

// For each level, its communities as stretches of one order of the nodes, in which each lies within its parent.
function stretches() {
  const sizes = new Array(contents.levels[0].ofLeaves.length).fill(0);
  for (const leaf of contents.leaves) sizes[leaf] += 1;
  const order = sizes.map((_, leaf) => leaf).filter((leaf) => contents.levels[0].ofLeaves[leaf] >= 0);
  return contents.levels.map(({ ofLeaves }) => {
    const boxes = [];
    let top = 0;
    for (const leaf of order) { // leaves are numbered by their coarsest community first
      if (boxes.at(-1)?.label !== ofLeaves[leaf]) boxes.push({ label: ofLeaves[leaf], top, size: 0 });
      boxes.at(-1).size += sizes[leaf];
      top += sizes[leaf];
    }
    return boxes.filter(({ size }) => size * BOXES >= top);
  });
}

function drawHierarchy() {
  contents.stretches ??= stretches();
  const columns = contents.stretches.map((boxes, level) => ({
    type: "bar", width: 0.92, x: boxes.map(() => level), base: boxes.map(({ top }) => top), y: boxes.map(({ size }) => size),
    customdata: boxes.map(({ label }) => label), text: boxes.map(({ label }) => String(idOf(label, level))),
    textposition: "inside", insidetextanchor: "middle", textangle: 0, hoverinfo: "text",
    hovertext: boxes.map(({ label, size }) => `community ${idOf(label, level)}: ${counted(size)} nodes`),
    marker: {
      color: boxes.map(({ label }) => (level === shown.level ? colourOf(label) : "#d5dbe1")),
      opacity: boxes.map(({ label }) => (level !== shown.level || shown.community === null || label === shown.community ? 1 : 0.3)),
      line: { color: "#fff", width: 1 },
    },
  }));
  const layout = {
    margin: { l: 0, r: 0, t: 24, b: 0 }, showlegend: false, barmode: "overlay", hovermode: "closest",
    uniformtext: { mode: "hide", minsize: 10 }, yaxis: { visible: false, autorange: "reversed", fixedrange: true },
    xaxis: {
      side: "top", fixedrange: true, tickvals: contents.levels.map((_, level) => level),
      ticktext: contents.levels.map(({ count }) => counted(count)),
    },
  };
  return Plotly.react("hierarchy", columns, layout, { ...PLOT_OPTIONS, displayModeBar: false });
}

// The table

function cellText(column, value) {
  if (Array.isArray(value)) return value.join(column === "parents" ? " \u203a " : ", ");
  if (value === null) return "\u2013";
  if (value === "inf") return "no links";
  if (column === "separation") return `${value.toFixed(1)} ${value > GAP ? "gap" : value < CUT ? "cut" : "dip"}`;
  return column === "stability" ? value.toFixed(2) : counted(value);
}

function drawTable() {
  const { count, stability } = contents.levels[shown.level];
  const table = Object.fromEntries(contents.levels[shown.level].table);
  const columns = contents.levels[shown.level].table.map(([column]) => column);
  const kind = (column) => (column !== "parents" && Array.isArray(table[column][0]) ? "names" : "figure");
  const title = (column) => (Object.hasOwn(TITLES, column) ? TITLES[column] : column);
  byId("communities").tHead.replaceChildren(element("tr", {},
    element("th", { className: "figure" }, "community"),
    ...columns.map((column) => element("th", { className: kind(column) }, title(column)))));
  byId("communities").tBodies[0].replaceChildren(...table.size.map((_, label) => {
    const choose = () => show({ community: shown.community === label ? null : label, node: null });
    return element("tr", { tabIndex: 0, onclick: choose, onkeydown: (event) => event.key === "Enter" && choose() },
      element("td", { className: "figure" }, String(idOf(label)),
        element("span", { className: "swatch", style: `background: ${colourOf(label)}` })),
      ...columns.map((column) => element("td", { className: kind(column) }, cellText(column, table[column][label]))));
  }));
  byId("heading").textContent = `${counted(count)} ${count === 1 ? "community" : "communities"}`
    + (stability === null || count < 2 ? "" : `, with a stability of ${stability.toFixed(2)}`);
  byId("omitted").textContent = table.size.length < count
    ? `These are the ${counted(table.size.length)} largest. The download has all.` : "";
}

// The search and the download

// Whole names come first, and then names that hold the text, in any case.
function matches(text) {
  contents.lowered ??= contents.leaves.map((_, node) => nameOf(node).toLowerCase());
  const wanted = text.toLowerCase(), whole = [], partial = [];
  contents.lowered.forEach((name, node) => {
    if (name.includes(wanted)) (name === wanted ? whole : partial).push(node);
  });
  return whole.concat(partial);
}

function drawMatches() {
  const text = byId("search").value.trim(), nodes = text ? matches(text) : [];
  const buttons = nodes.slice(0, MATCHES).map((node) => element("button",
    { type: "button", ariaPressed: node === shown.node, onclick: () => show({ node, community: labelOf(node) }) },
    `${nameOf(node)}: ${placeOf(labelOf(node))}`));
  const notes = [
    text && !nodes.length && "No node has that in its name.",
    nodes.length > MATCHES && `${counted(nodes.length - MATCHES)} more match.`,
    shown.node !== null && !contents.map.nodes.includes(shown.node) && "The map shows its community, but not this node.",
  ];
  byId("found").replaceChildren(...buttons, element("span", { className: "note" }, notes.filter(Boolean).join(" ")));
}

function search() {
  const text = byId("search").value.trim(), node = (text ? matches(text)[0] : null) ?? null;
  show({ node, community: node === null ? null : labelOf(node) });
}

// A spreadsheet runs a cell that starts with one of = + - @ as a formula. An apostrophe keeps it text.
function csvCell(name) {
  const text = /^\s*[=+\-@]/.test(name) && !/^[-+]?\d+(\.\d+)?$/.test(name) ? `'${name}` : name;
  return /[",\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

function download() {
  const rows = contents.leaves.map((_, node) => `${csvCell(nameOf(node))},${idOf(labelOf(node))}\n`);
  const href = URL.createObjectURL(new Blob(["node,community\n", rows.join("")], { type: "text/csv" }));
  element("a", { href, download: `labels_${contents.levels[shown.level].count}.csv` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}

// All together

async function show(change) {
  const stepped = "level" in change;
  Object.assign(shown, change);
  if (stepped && !("community" in change)) shown.community = shown.node === null ? null : labelOf(shown.node);
  if (stepped) drawTable();
  byId("levels").querySelectorAll("button").forEach((button, level) => { button.ariaPressed = level === shown.level; });
  [...byId("communities").tBodies[0].rows].forEach((row, label) => { row.ariaSelected = label === shown.community; });
  drawMatches();
  await Promise.all([drawMap(), drawHierarchy()]);
}

async function start() {
  byId("status").textContent = "Loading\u2026";
  contents = JSON.parse(await unpacked("contents"));
  contents.names &&= namesOf(contents.names);
  document.head.append(element("script", { textContent: await unpacked("plotly") }));
  byId("levels").append(...contents.levels.map(({ count, chosen }, level) => element("button",
    { type: "button", onclick: () => show({ level }) }, counted(count) + (chosen ? " (chosen)" : ""))));
  if (contents.map.nodes.length < contents.leaves.length) {
    byId("sampled").textContent = `It shows a sample of ${counted(contents.map.nodes.length)} nodes.`;
  }
  if (contents.ownMap) byId("placing").textContent = "The nodes are drawn at your coordinates.";
  byId("colouring").append(...contents.colourings.map(({ title }, value) => element("option", { value }, `by ${title}`)));
  byId("colouring").hidden = !contents.colourings.length;
  byId("colouring").onchange = ({ target }) => show({ colouring: Number(target.value) });
  byId("search").oninput = search;
  byId("download").onclick = download;
  document.querySelector("main").hidden = false;
  await show({ level: Math.max(contents.levels.findIndex(({ chosen }) => chosen), 0) });
  byId("map").on("plotly_click", ({ points: [point] }) => {
    const node = contents.map.nodes[point.pointIndex];
    show({ node, community: labelOf(node) });
  });
  byId("hierarchy").on("plotly_click", ({ points: [box] }) => show({ level: box.curveNumber, community: box.customdata, node: null }));
  byId("status").hidden = true;
}

start().catch((error) => { byId("status").textContent = `This browser cannot show the page: ${error}`; });
