"use strict";
// Charts as SVG, drawn at the width that they have. Users' words go in as text nodes only.
const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
const SHADES = [[68, 1, 84], [59, 82, 139], [33, 145, 140], [94, 201, 98], [253, 231, 37]];
const HOUR = 36e5, LETTER = 6.3;

const figures = (value) => !Number.isFinite(value) ? "-" : (value + 0).toLocaleString("en-US",
  Math.abs(value) >= 1000 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 4 });
const brief = (value, most) => most < 1e5 || !value ? figures(value)
  : value.toLocaleString("en-US", { notation: "compact", maximumSignificantDigits: 5 });
const clock = (time) => new Date(time).toISOString().slice(11, 16);
const day = (time) => `${new Date(time).getUTCDate()} ${MONTHS[new Date(time).getUTCMonth()]}`;
const longest = (words) => LETTER * Math.max(0, ...words.map((own) => own.length));

function add(parent, name, attributes, words) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", name);
  for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
  if (words !== undefined) element.textContent = words;
  return parent.appendChild(element);
}

function extent(values, margin = 0) {
  let low = Infinity, high = -Infinity;
  for (const value of values) if (Number.isFinite(value)) [low, high] = [Math.min(low, value), Math.max(high, value)];
  if (low > high) return [0, 1];
  const spare = high > low ? margin * (high - low) : Math.abs(high) / 20 || 1;
  return [low >= 0 ? Math.max(low - spare, 0) : low - spare, high + spare];
}

function numberAxis([low, high], count, whole) {
  const rough = (high - low) / count, power = 10 ** Math.floor(Math.log10(rough));
  const step = Math.max(power * [1, 2, 5, 10].find((own) => own * power >= rough), whole ? 1 : 0), ticks = [];
  for (let n = Math.ceil(low / step - 1e-9); n * step <= high + step * 1e-9; n++) {
    ticks.push([n * step, brief(+(n * step).toPrecision(10), Math.max(-low, high))]);
  }
  return { low, high, ticks };
}

function timeAxis([low, high], count) {
  const hours = (high - low) / HOUR / count, ticks = [];
  const step = [1, 2, 3, 6, 12, 24, 48, 168, 336].find((own) => own >= hours);
  if (step) {
    const first = Math.min(step, 24) * HOUR;
    for (let time = Math.ceil(low / first) * first; time <= high; time += step * HOUR) {
      ticks.push([time, high - low > 36 * HOUR && !(time % (24 * HOUR)) ? day(time) : clock(time)]);
    }
  }
  for (let month = 0; !step; month += Math.ceil(hours / 730)) {
    const time = Date.UTC(new Date(low).getUTCFullYear(), month);
    if (time > high) break;
    if (time >= low) ticks.push([time, MONTHS[month % 12]]);
  }
  return { low, high, ticks };
}

const nameAxis = (names, most = Infinity) => ({ low: -0.5, high: names.length - 0.5,
  ticks: names.map((name, place) => [place, name.length > most ? `${name.slice(0, most - 1)}\u2026` : name]) });

// The axes. It gives the functions from values to places.
function frame(element, height, across, up, xLabel, yLabel) {
  const width = element.clientWidth, left = 10 + longest(up.ticks.map(([, words]) => words));
  const [top, right, bottom] = [22, width - 16, height - (xLabel ? 36 : 20)];
  element.replaceChildren();
  const svg = add(element, "svg", { viewBox: `0 0 ${width} ${height}`, role: "img" });
  const x = (value) => +(left + (value - across.low) / (across.high - across.low) * (right - left)).toFixed(1);
  const y = (value) => +(bottom - (value - up.low) / (up.high - up.low) * (bottom - top)).toFixed(1);
  for (const [value, words] of up.ticks) {
    add(svg, "path", { d: `M${left} ${y(value)}H${right}`, class: "grid" });
    add(svg, "text", { x: left - 6, y: y(value) + 4, "text-anchor": "end" }, words);
  }
  const every = Math.ceil(across.ticks.length * (4 + longest(across.ticks.map(([, words]) => words))) / (right - left + 30));
  across.ticks.forEach(([value, words], place) => {
    if (place % every) return;
    add(svg, "path", { d: `M${x(value)} ${bottom}v4`, class: "tick" });
    add(svg, "text", { x: x(value), y: bottom + 15, "text-anchor": "middle" }, words);
  });
  const fitted = (words) => longest([words]) > width ? { textLength: width - 4, lengthAdjust: "spacingAndGlyphs" } : {};
  add(svg, "text", { x: 0, y: 11, class: "label", ...fitted(yLabel) }, yLabel);
  add(svg, "text", { x: width - 2, y: height - 4, "text-anchor": "end", class: "label", ...fitted(xLabel) }, xLabel);
  return { svg, x, y, left, right, top, bottom };
}

// `told(x, y)` gives the lines to show for the place that is pointed at.
function pointable(element, svg, told) {
  const tip = Object.assign(element.appendChild(document.createElement("div")), { className: "tip", hidden: true });
  svg.onpointermove = svg.onpointerdown = (event) => {
    const box = svg.getBoundingClientRect(), scale = svg.viewBox.baseVal.width / box.width;
    const [x, y] = [event.clientX - box.left, event.clientY - box.top];
    tip.textContent = told(x * scale, y * scale).join("\n");
    tip.hidden = !tip.textContent;
    Object.assign(tip.style, x > box.width / 2 ? { left: 0, right: "" } : { left: "", right: 0 });
  };
  svg.onpointerleave = () => { tip.hidden = true; };
}

const nearest = (values, distance) => values.reduce((best, own, place) => distance(own) < distance(values[best]) ? place : best, 0);

// Each trace's parts above and below zero, as [from, to] at every place.
function stacked(traces) {
  const sums = [[], []];
  return traces.map((trace) => [Math.max, Math.min].map((side, below) => trace.y.map((value, place) => {
    const from = sums[below][place] ?? 0;
    return [from, sums[below][place] = from + side(value ?? 0, 0)];
  })));
}

// Bars that lie, with the first name on top.
function lying(element, chart) {
  const piles = chart.sideways ? null : stacked(chart.traces), each = piles ? 1 : chart.traces.length;
  const values = piles ? piles.flat(3) : chart.traces.flatMap((own) => [...own.y, ...own.low ?? [], ...own.high ?? []]);
  const across = numberAxis(extent([0, ...values], 0.03), element.clientWidth / 150);
  const names = nameAxis(chart.x, Math.floor(element.clientWidth * 0.52 / LETTER));
  const up = { ...names, low: names.high, high: names.low };
  const { svg, x, y } = frame(element, 62 + chart.x.length * (12 + 12 * each), across, up, chart.y_label, "");
  chart.traces.forEach((trace, n) => trace.y.forEach((value, place) => {
    const top = y(place) - 7 * each + (piles ? 0 : 14 * n);
    for (const [from, to] of piles ? piles[n].map((side) => side[place]) : [[0, value ?? 0]]) {
      add(svg, "path", { d: `M${x(from)} ${top}H${x(to)}v13H${x(from)}z`, fill: trace.colour });
    }
    if (trace.low) add(svg, "path", { d: `M${x(trace.low[place])} ${top + 6.5}H${x(trace.high[place])}`, class: "tick" });
  }));
  pointable(element, svg, (_, at) => readings(chart, nearest([...chart.x.keys()], (place) => Math.abs(y(place) - at))));
}

function readings(chart, place) {
  const at = chart.x[place], head = chart.x_type === "time" ? `${day(`${at}Z`)} ${clock(`${at}Z`)}` : typeof at === "number" ? figures(at) : at;
  return [head, ...chart.traces.filter((own) => own.y[place] !== null).map((own) => `${own.name}: ${figures(own.y[place])}`)];
}

function heat(element, chart, xs) {
  const edges = (values) => [values[0] - ((values[1] ?? values[0] + 1) - values[0]) / 2,
    values.at(-1) + (values.at(-1) - (values.at(-2) ?? values[0] - 1)) / 2];
  const across = (chart.x_type === "time" ? timeAxis : numberAxis)(edges(xs), element.clientWidth / 70);
  const { svg, x, y, left, right, top, bottom } = frame(element, 280, across, numberAxis(edges(chart.y), 6), chart.x_label, chart.y_label);
  const [low, high] = extent(chart.z.flat());
  const shade = (share) => {
    const n = Math.min(Math.floor(share * 4), 3);
    return `rgb(${SHADES[n].map((own, k) => own + (share * 4 - n) * (SHADES[n + 1][k] - own))})`;
  };
  const canvas = Object.assign(document.createElement("canvas"), { width: 2 * (right - left), height: 2 * (bottom - top) });
  const context = canvas.getContext("2d");
  const cuts = (values, to, from) => [edges(values)[0], ...values.slice(1).map((own, n) => (own + values[n]) / 2), edges(values)[1]]
    .map((own) => Math.round(2 * (to(own) - from)));
  const [columns, rows] = [cuts(xs, x, left), cuts(chart.y, y, top)];
  chart.z.forEach((row, j) => row.forEach((value, i) => {
    context.fillStyle = value === null ? "white" : shade((value - low) / (high - low));
    context.fillRect(columns[i], rows[j], columns[i + 1] - columns[i], rows[j + 1] - rows[j]);
  }));
  add(svg, "image", { href: canvas.toDataURL(), x: left, y: top, width: right - left, height: bottom - top, preserveAspectRatio: "none" });
  const scale = Object.assign(element.appendChild(document.createElement("p")), { className: "scale" });
  const bar = document.createElement("i");
  bar.style.background = `linear-gradient(to right, ${SHADES.map((own) => `rgb(${own})`)})`;
  scale.append(`${chart.z_label}: ${figures(+low.toFixed(9))}`, bar, figures(high));
  pointable(element, svg, (across, up) => {
    const [i, j] = [nearest(xs, (own) => Math.abs(x(own) - across)), nearest(chart.y, (own) => Math.abs(y(own) - up))];
    return [`${chart.x_type === "time" ? day(xs[i]) : figures(xs[i])}, ${figures(chart.y[j])}`, figures(chart.z[j][i])];
  });
}

function guide({ svg, x, y, left, right, top, bottom }, axis, value, words, taken = []) {
  add(svg, "path", { d: axis === "x" ? `M${x(value)} ${top}V${bottom}` : `M${left} ${y(value)}H${right}`, class: "guide" });
  const shift = 110 * taken.filter((own) => Math.abs(own - y(value)) < 12).length;
  const place = axis === "x" ? { x: x(value) + 14, y: top - 2 } : { x: right - shift, y: y(value) - 3 };
  add(svg, "text", { ...place, "text-anchor": "end", class: "halo" }, words);
  taken.push(y(value));
}

function draw(element, chart) {
  const named = chart.x_type === "name", width = element.clientWidth;
  const xs = chart.x.map((own, place) => named ? place : chart.x_type === "time" ? Date.parse(`${own}Z`) : own);
  const piled = chart.traces.filter((own) => own.style === "bar" || own.style === "area");
  const bars = piled.some((own) => own.style === "bar"), piles = stacked(piled);
  if (chart.z) return heat(element, chart, xs);
  if (chart.sideways || (named && piled.length === chart.traces.length && longest(chart.x) > (width - 60) / xs.length)) {
    return lying(element, chart);
  }
  const guides = (axis) => chart.guides.filter((own) => own[0] === axis).map((own) => own[1]);
  const gap = bars ? (xs[1] ?? xs[0] + 1) - xs[0] : 0, span = extent([xs[0] - gap / 2, ...xs, xs.at(-1) + gap / 2, ...guides("x")]);
  const across = named ? nameAxis(chart.x)
    : (chart.x_type === "time" ? timeAxis : numberAxis)(span, width / 70, xs.every(Number.isInteger));
  const values = [...piles.flat(3), ...chart.traces.flatMap((own) => own.y), ...guides("y")];
  const up = chart.y ? nameAxis(chart.y) : numberAxis(extent(values, 0.05), 6);
  const axes = frame(element, 280, across, up, named || chart.x_type === "time" ? "" : chart.x_label, chart.y_label), { svg, x, y } = axes;
  const stairs = (heights) => heights.map((own, n) => `${x(xs[n])},${y(own)} ${x(xs[n + 1] ?? xs[n])},${y(own)}`).join(" ").split(" ");
  piled.forEach((trace, n) => piles[n].forEach((side) => {
    const outline = trace.style === "area"
      ? `M${stairs(side.map((own) => own[0]))} ${stairs(side.map((own) => own[1])).reverse()}z`
      : side.map(([from, to], place) => `M${x(xs[place] - 0.4 * gap)} ${y(from)}H${x(xs[place] + 0.4 * gap)}V${y(to)}H${x(xs[place] - 0.4 * gap)}z`).join("");
    add(svg, "path", { d: outline, fill: trace.colour });
  }));
  for (const trace of chart.traces.filter((own) => !piled.includes(own))) {
    const places = trace.y.map((own, n) => own === null ? "" : `${trace.y[n - 1] == null ? "M" : "L"}${x(xs[n])} ${y(own)}`);
    const marks = trace.style === "marks";
    const d = marks ? places.map((own) => own && `M${own.slice(1)}h0`).join("") : trace.style === "step" ? `M${stairs(trace.y)}` : places.join("");
    add(svg, "path", { d, class: marks ? "dots" : "line", stroke: trace.colour });
  }
  const taken = [];
  for (const own of chart.guides) guide(axes, ...own, taken);
  pointable(element, svg, (at) => readings(chart, nearest(xs, (own) => Math.abs(x(own) - at))));
}
