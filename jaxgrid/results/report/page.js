"use strict";
const data = JSON.parse(document.getElementById("data").textContent);
const CONFIG = { responsive: true, displaylogo: false, modeBarButtonsToRemove: ["select2d", "lasso2d", "sendChartToCloud"] };
const MOST_SVG_POINTS = 4000;

// Plotly reads tags and %{...} in its texts; users' names are to stay as they are.
const text = (words) => String(words).replace(/[&<>%$]/g, (sign) => `&#${sign.charCodeAt(0)};`);
const figures = (value) => !Number.isFinite(value) ? "-"
  : value.toLocaleString("en-US", Math.abs(value) >= 1000 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 4 });
const axis = (title, more) => ({ title: { text: text(title), standoff: 8 }, automargin: true, gridcolor: "#eceef1",
  exponentformat: "power", minexponent: 9, separatethousands: true, ...more });
const colourBar = (title) => ({ title: { text: text(title), side: "right" }, thickness: 14, exponentformat: "power", minexponent: 6 });
const layout = (more) => ({ margin: { l: 10, r: 10, t: 24, b: 10 }, font: { family: "system-ui, sans-serif", size: 12 },
  legend: { orientation: "h", y: 1, yanchor: "bottom", traceorder: "normal" }, ...more });

function tracesOf(chart, x, trace) {
  const common = { name: text(trace.name), legendgroup: trace.name, x, y: trace.y };
  if (trace.style === "area") {
    return [Math.max, Math.min].map((side, below) => ({
      ...common, y: trace.y.map((value) => side(value, 0)), customdata: trace.y, stackgroup: `side ${below}`,
      showlegend: !below, hoverinfo: below ? "skip" : "all", hovertemplate: below ? null : "%{customdata:,.4~r}",
      fillcolor: trace.colour, line: { width: 0, shape: "hv", color: trace.colour } }));
  }
  if (trace.style === "bar") {
    const range = trace.low && { array: trace.high.map((high, i) => high - trace.y[i]),
      arrayminus: trace.low.map((low, i) => trace.y[i] - low), color: "#333", thickness: 1 };
    const lying = chart.sideways && { orientation: "h", x: trace.y, y: x, ...(range && { error_x: range }) };
    return [{ ...common, type: "bar", marker: { color: trace.colour }, ...lying }];
  }
  return [{ ...common, mode: trace.style === "marks" ? "markers" : "lines", marker: { color: trace.colour, size: 9 },
    line: { color: trace.colour, width: 1.6, shape: trace.style === "step" ? "hv" : "linear" } }];
}

function draw(element) {
  const chart = data.charts[element.dataset.chart];
  const x = chart.x_type === "name" ? chart.x.map(text) : chart.x;
  const days = (new Date(x.at(-1)) - new Date(x[0])) / 864e5;
  const along = axis(chart.x_label, {
    name: { type: "category", ...(chart.sideways && { autorange: "reversed", dtick: 1 }) },
    time: { type: "date", tickformat: days > 3 ? "%d %b" : "%H:%M", hoverformat: chart.z ? "%d %b" : "%d %b %H:%M" },
  }[chart.x_type]);
  const named = chart.y && !chart.z && { tickvals: chart.y.map((_, i) => i), ticktext: chart.y.map(text), zeroline: false };
  const across = axis(chart.y_label, { hoverformat: ",.4~r", ...named });
  const traces = chart.z
    ? [{ type: "heatmap", x, y: chart.y, z: chart.z, colorscale: "Viridis", name: "",
      colorbar: colourBar(chart.z_label) }]
    : chart.traces.flatMap((trace) => tracesOf(chart, x, trace));
  return Plotly.newPlot(element, traces, layout({
    xaxis: chart.sideways ? across : along, yaxis: chart.sideways ? along : across,
    height: chart.sideways ? 110 + 24 * x.length * chart.traces.length : 330,
    barmode: chart.sideways ? "group" : "relative", showlegend: chart.traces.length > 1,
    hovermode: chart.z || chart.sideways ? "closest" : "x unified",
  }), CONFIG);
}

function showSheets(chosen) {
  const drawn = [];
  document.querySelectorAll(".sheet").forEach((sheet, place) => {
    sheet.hidden = chosen !== null && place !== chosen;
    if (!sheet.hidden) drawn.push(...[...sheet.querySelectorAll(".chart:empty")].map(draw));
  });
  tabs.forEach((tab, place) => tab.setAttribute("aria-pressed", place === chosen));
  return Promise.all(drawn);
}

function explore(front) {
  const columns = front.columns.map((packed) => {
    const raw = atob(packed), bytes = new Uint8Array(raw.length);
    for (let i = 0; i < raw.length; i++) bytes[i] = raw.charCodeAt(i);
    return new Float32Array(bytes.buffer);
  });
  const count = columns[0].length, element = document.getElementById("front");
  const hasGl = !!document.createElement("canvas").getContext("webgl");
  const spread = (most) => Array.from({ length: Math.min(most, count) },
    (_, i) => Math.round(i * (count - 1) / (Math.min(most, count) - 1)));
  const take = (column, rows) => Float32Array.from(rows, (row) => columns[column][row]);
  const rows = spread(hasGl ? count : MOST_SVG_POINTS);

  const first = [...new Set([...front.objectives, ...front.sizes, ...columns.keys()])];
  const selects = ["x", "y", "colour"].map((id, place) => {
    const select = document.getElementById(id);
    front.labels.forEach((label, column) => select.add(new Option(label, column)));
    select.value = first[Math.min(place, first.length - 1)];
    select.onchange = redraw;
    return select;
  });

  function describe(row, name) {
    const table = document.createElement("table");
    table.createCaption().textContent = `${name ?? "Design"}: line ${row + 2} of front.csv`;
    for (const column of new Set([...front.shown, ...selects.map((select) => +select.value)])) {
      const line = table.insertRow();
      Object.assign(line.insertCell(), { textContent: front.labels[column], className: "text" });
      line.insertCell().textContent = figures(columns[column][row]);
    }
    document.getElementById("hovered").replaceChildren(table);
  }

  function redraw() {
    const [x, y, colour] = selects.map((select) => +select.value);
    const type = rows.length > MOST_SVG_POINTS ? "scattergl" : "scatter";
    const common = { type, mode: "markers", hovertemplate: "%{x:,.4~r}, %{y:,.4~r}<extra></extra>" };
    const cloud = { ...common, x: take(x, rows), y: take(y, rows), showlegend: rows.length < count,
      name: `${figures(rows.length)} of the designs, as this browser has no WebGL`,
      marker: { size: count > MOST_SVG_POINTS ? 4 : 7, color: take(colour, rows), colorscale: "Viridis",
        colorbar: colourBar(front.labels[colour]) } };
    const picks = front.picks.map(([name, row], place) => ({ ...common, name: text(name),
      x: [columns[x][row]], y: [columns[y][row]],
      marker: { size: 15, color: "white", line: { width: 2.5, color: data.palette[place % data.palette.length] },
        symbol: ["circle", "square", "diamond", "triangle-up", "pentagon"][place % 5] } }));
    return Plotly.react(element, [cloud, ...picks],
      layout({ xaxis: axis(front.labels[x]), yaxis: axis(front.labels[y]), hovermode: "closest", showlegend: true }), CONFIG);
  }

  const drawn = [redraw()];
  element.on("plotly_hover", ({ points: [point] }) => {
    const [name, row] = point.curveNumber ? front.picks[point.curveNumber - 1] : [null, rows[point.pointNumber]];
    describe(row, name);
  });
  describe(...[...front.picks[Math.max(usual, 0)]].reverse());

  if (document.getElementById("parallel")) {
    const lines = spread(MOST_SVG_POINTS), note = document.getElementById("parallel-note");
    if (lines.length < count) note.textContent += ` ${figures(lines.length)} of the designs are drawn, spread evenly.`;
    if (!hasGl) note.textContent = "This view needs WebGL, which the browser has switched off.";
    else drawn.push(Plotly.newPlot("parallel", [{ type: "parcoords", labelangle: -12,
      line: { color: take(front.objectives[0], lines), colorscale: "Viridis" },
      dimensions: [...front.objectives, ...front.sizes.slice(0, 6)].map((column) =>
        ({ label: text(front.labels[column]), values: take(column, lines) })),
    }], layout({ margin: { l: 70, r: 90, t: 80, b: 20 } }), CONFIG));
  }
  return Promise.all(drawn);
}

const tabs = [...document.querySelectorAll("#tabs button")];
const usual = tabs.findLastIndex((tab) => /compromise|preferred|total_cost/.test(tab.textContent));
let open = Math.max(usual, 0);
tabs.forEach((tab, place) => { tab.onclick = () => showSheets(open = place); });
addEventListener("beforeprint", () => showSheets(null));
addEventListener("afterprint", () => showSheets(open));
Promise.all([data.front && explore(data.front), showSheets(open)])
  .then(() => { document.body.dataset.drawn = "true"; });
