"use strict";
// Draws a `Chart` of charts.py as SVG, at the width that its element has. Lengths are in pixels.
// Users' text goes in only through `textContent`, so the browser never reads it as markup.

const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
const VIRIDIS = [[68, 1, 84], [59, 82, 139], [33, 145, 140], [94, 201, 98], [253, 231, 37]];
const HOUR_MS = 36e5;
const LETTER_WIDTH = 6.3;
const CHART_HEIGHT = 280;

// ---- Numbers and times as text ----

function formatNumber(value) {
  if (!Number.isFinite(value)) return "-";
  const digits = Math.abs(value) >= 1000
    ? { maximumFractionDigits: 0 }
    : { maximumSignificantDigits: 4 };
  return (value + 0).toLocaleString("en-US", digits); // adding 0 turns -0 into 0
}

// An axis that reaches large values has ticks such as "1.5M".
function formatTick(value, largest) {
  if (largest < 1e5 || !value) return formatNumber(value);
  return value.toLocaleString("en-US", { notation: "compact", maximumSignificantDigits: 5 });
}

// Times are the site's. They are handled as UTC, so the reader's time zone doesn't shift them.
const parseTime = (text) => Date.parse(`${text}Z`);
const formatClock = (time) => new Date(time).toISOString().slice(11, 16);

function formatDay(time) {
  const date = new Date(time);
  return `${date.getUTCDate()} ${MONTHS[date.getUTCMonth()]}`;
}

const widestText = (texts) => LETTER_WIDTH * Math.max(0, ...texts.map((text) => text.length));

// ---- Axes. An axis is { low, high, ticks }, and a tick is [value, label]. ----

// Returns [low, high] of the finite values, widened by a share `margin` but not across zero.
function extent(values, margin = 0) {
  let low = Infinity;
  let high = -Infinity;
  for (const value of values) {
    if (!Number.isFinite(value)) continue;
    low = Math.min(low, value);
    high = Math.max(high, value);
  }
  if (low > high) return [0, 1];
  const padding = high > low ? margin * (high - low) : Math.abs(high) / 20 || 1;
  return [low >= 0 ? Math.max(low - padding, 0) : low - padding, high + padding];
}

// The ticks are 1, 2 or 5 times a power of ten apart.
function numberAxis([low, high], maxTicks, wholeNumbers) {
  const minStep = (high - low) / maxTicks;
  const power = 10 ** Math.floor(Math.log10(minStep));
  const multiple = [1, 2, 5, 10].find((candidate) => candidate * power >= minStep);
  const step = Math.max(power * multiple, wholeNumbers ? 1 : 0);
  const ticks = [];
  for (let n = Math.ceil(low / step - 1e-9); n * step <= high + step * 1e-9; n++) {
    ticks.push([n * step, formatTick(+(n * step).toPrecision(10), Math.max(-low, high))]);
  }
  return { low, high, ticks };
}

function timeAxis([low, high], maxTicks) {
  const minStepHours = (high - low) / HOUR_MS / maxTicks;
  const stepHours = [1, 2, 3, 6, 12, 24, 48, 168, 336].find((hours) => hours >= minStepHours);
  const ticks = [];
  if (stepHours) {
    const alignment = Math.min(stepHours, 24) * HOUR_MS;
    const first = Math.ceil(low / alignment) * alignment;
    for (let time = first; time <= high; time += stepHours * HOUR_MS) {
      const showsDate = high - low > 36 * HOUR_MS && time % (24 * HOUR_MS) === 0;
      ticks.push([time, showsDate ? formatDay(time) : formatClock(time)]);
    }
    return { low, high, ticks };
  }
  const stepMonths = Math.ceil(minStepHours / 730);
  for (let month = 0; ; month += stepMonths) {
    const time = Date.UTC(new Date(low).getUTCFullYear(), month);
    if (time > high) return { low, high, ticks };
    if (time >= low) ticks.push([time, MONTHS[month % 12]]);
  }
}

// The names stand at 0, 1, 2, ...
function nameAxis(names, maxLetters = Infinity) {
  const shorten = (name) =>
    name.length > maxLetters ? `${name.slice(0, maxLetters - 1)}\u2026` : name;
  const ticks = names.map((name, index) => [index, shorten(name)]);
  return { low: -0.5, high: names.length - 0.5, ticks };
}

// ---- Parts of every chart ----

function addSvg(parent, tag, attributes, text) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  if (text !== undefined) element.textContent = text;
  return parent.appendChild(element);
}

// Replaces the element's content with empty axes. Returns the `svg`, the edges of the plot, and
// the functions `x` and `y`, which turn values into pixels.
function drawFrame(element, height, xAxis, yAxis, xLabel, yLabel) {
  const tickWidth = (axis) => widestText(axis.ticks.map(([, label]) => label));
  const share = (axis, value) => (value - axis.low) / (axis.high - axis.low);
  const width = element.clientWidth;
  const [left, right] = [10 + tickWidth(yAxis), width - 16];
  const [top, bottom] = [22, height - (xLabel ? 36 : 20)];
  const x = (value) => +(left + share(xAxis, value) * (right - left)).toFixed(1);
  const y = (value) => +(bottom - share(yAxis, value) * (bottom - top)).toFixed(1);

  element.replaceChildren();
  const svg = addSvg(element, "svg", { viewBox: `0 0 ${width} ${height}`, role: "img" });
  for (const [value, label] of yAxis.ticks) {
    addSvg(svg, "path", { d: `M${left} ${y(value)}H${right}`, class: "grid" });
    addSvg(svg, "text", { x: left - 6, y: y(value) + 4, "text-anchor": "end" }, label);
  }
  // Where the labels would overlap, only every n-th is drawn.
  const nth = Math.ceil(xAxis.ticks.length * (4 + tickWidth(xAxis)) / (right - left + 30));
  xAxis.ticks.forEach(([value, label], index) => {
    if (index % nth) return;
    addSvg(svg, "path", { d: `M${x(value)} ${bottom}v4`, class: "tick" });
    addSvg(svg, "text", { x: x(value), y: bottom + 15, "text-anchor": "middle" }, label);
  });
  const addLabel = (label, position) => {
    const squeezed = { textLength: width - 4, lengthAdjust: "spacingAndGlyphs" };
    const fit = widestText([label]) > width ? squeezed : {};
    addSvg(svg, "text", { ...position, class: "label", ...fit }, label);
  };
  addLabel(yLabel, { x: 0, y: 11 });
  addLabel(xLabel, { x: width - 2, y: height - 4, "text-anchor": "end" });
  return { svg, x, y, left, right, top, bottom };
}

// `linesAt(pointerX, pointerY)` returns the tooltip's lines of text.
function addTooltip(element, svg, linesAt) {
  const tip = element.appendChild(document.createElement("div"));
  Object.assign(tip, { className: "tip", hidden: true });
  svg.onpointermove = svg.onpointerdown = (event) => {
    const box = svg.getBoundingClientRect();
    const scale = svg.viewBox.baseVal.width / box.width;
    const [x, y] = [event.clientX - box.left, event.clientY - box.top];
    tip.textContent = linesAt(x * scale, y * scale).join("\n");
    tip.hidden = !tip.textContent;
    // The tooltip stays on the side away from the pointer.
    Object.assign(tip.style, x > box.width / 2 ? { left: 0, right: "" } : { left: "", right: 0 });
  };
  svg.onpointerleave = () => { tip.hidden = true; };
}

function nearestIndex(values, distance) {
  const closer = (best, value, index) => distance(value) < distance(values[best]) ? index : best;
  return values.reduce(closer, 0);
}

// Returns a tooltip's lines: the x at this index, and each trace's value there.
function valuesAt(chart, index) {
  let heading = chart.x[index];
  if (chart.x_type === "time") {
    heading = `${formatDay(parseTime(heading))} ${formatClock(parseTime(heading))}`;
  } else if (typeof heading === "number") {
    heading = formatNumber(heading);
  }
  const traces = chart.traces.filter((trace) => trace.y[index] !== null);
  return [heading, ...traces.map((trace) => `${trace.name}: ${formatNumber(trace.y[index])}`)];
}

// Returns [from, to] for each trace, for each side of zero (above, then below), and for each x.
function stack(traces) {
  const totals = [[], []];
  const stackOnSide = (trace, clip, total) => trace.y.map((value, index) => {
    const from = total[index] ?? 0;
    total[index] = from + clip(value ?? 0, 0);
    return [from, total[index]];
  });
  return traces.map((trace) => [
    stackOnSide(trace, Math.max, totals[0]),
    stackOnSide(trace, Math.min, totals[1]),
  ]);
}

// Draws dashed reference lines. A label moves to the left if an earlier one is at its height.
function drawGuides({ svg, x, y, left, right, top, bottom }, guides) {
  const usedHeights = [];
  for (const [axis, value, label] of guides) {
    const overlaps = usedHeights.filter((height) => Math.abs(height - y(value)) < 12).length;
    const [line, position] = axis === "x"
      ? [`M${x(value)} ${top}V${bottom}`, { x: x(value) + 14, y: top - 2 }]
      : [`M${left} ${y(value)}H${right}`, { x: right - 110 * overlaps, y: y(value) - 3 }];
    addSvg(svg, "path", { d: line, class: "guide" });
    addSvg(svg, "text", { ...position, "text-anchor": "end", class: "halo" }, label);
    usedHeights.push(y(value));
  }
}

// ---- The three types of chart ----

// The first name is on top. The bars are stacked, unless the chart is `sideways`.
function drawHorizontalBars(element, chart) {
  const stacks = chart.sideways ? null : stack(chart.traces);
  const barsPerName = stacks ? 1 : chart.traces.length;
  const values = stacks
    ? stacks.flat(3)
    : chart.traces.flatMap((trace) => [...trace.y, ...trace.low ?? [], ...trace.high ?? []]);
  const xAxis = numberAxis(extent([0, ...values], 0.03), element.clientWidth / 150);
  const names = nameAxis(chart.x, Math.floor(element.clientWidth * 0.52 / LETTER_WIDTH));
  const yAxis = { ...names, low: names.high, high: names.low };
  const height = 62 + chart.x.length * (12 + 12 * barsPerName);
  const { svg, x, y } = drawFrame(element, height, xAxis, yAxis, chart.y_label, "");

  chart.traces.forEach((trace, traceIndex) => trace.y.forEach((value, row) => {
    const top = y(row) - 7 * barsPerName + (stacks ? 0 : 14 * traceIndex);
    const spans = stacks ? stacks[traceIndex].map((side) => side[row]) : [[0, value ?? 0]];
    for (const [from, to] of spans) {
      addSvg(svg, "path", { d: `M${x(from)} ${top}H${x(to)}v13H${x(from)}z`, fill: trace.colour });
    }
    if (trace.low) {
      const errorBar = `M${x(trace.low[row])} ${top + 6.5}H${x(trace.high[row])}`;
      addSvg(svg, "path", { d: errorBar, class: "tick" });
    }
  }));
  addTooltip(element, svg, (_, pointerY) =>
    valuesAt(chart, nearestIndex([...chart.x.keys()], (row) => Math.abs(y(row) - pointerY))));
}

// Returns the edges of the cells that have these centres. There is one more edge than cells.
function cellEdges(centres) {
  const [first, last] = [centres[0], centres.at(-1)];
  return [
    first - ((centres[1] ?? first + 1) - first) / 2,
    ...centres.slice(1).map((centre, index) => (centre + centres[index]) / 2),
    last + (last - (centres.at(-2) ?? first - 1)) / 2,
  ];
}

// Returns the colour for a share from 0 to 1.
function heatColour(share) {
  const segment = Math.min(Math.floor(share * 4), 3);
  const [from, to] = [VIRIDIS[segment], VIRIDIS[segment + 1]];
  const mix = (level, channel) => level + (share * 4 - segment) * (to[channel] - level);
  return `rgb(${from.map(mix)})`;
}

function drawHeatMap(element, chart, xs) {
  const isTime = chart.x_type === "time";
  const [xEdges, yEdges] = [cellEdges(xs), cellEdges(chart.y)];
  const makeAxis = isTime ? timeAxis : numberAxis;
  const xAxis = makeAxis([xEdges[0], xEdges.at(-1)], element.clientWidth / 70);
  const yAxis = numberAxis([yEdges[0], yEdges.at(-1)], 6);
  const { svg, x, y, left, right, top, bottom } =
    drawFrame(element, CHART_HEIGHT, xAxis, yAxis, chart.x_label, chart.y_label);

  // A year has 8,760 cells, so they are one image, at twice the screen's resolution.
  const [low, high] = extent(chart.z.flat());
  const [width, height] = [right - left, bottom - top];
  const canvas = document.createElement("canvas");
  Object.assign(canvas, { width: 2 * width, height: 2 * height });
  const context = canvas.getContext("2d");
  const columns = xEdges.map((edge) => Math.round(2 * (x(edge) - left)));
  const rows = yEdges.map((edge) => Math.round(2 * (y(edge) - top)));
  chart.z.forEach((values, j) => values.forEach((value, i) => {
    context.fillStyle = value === null ? "white" : heatColour((value - low) / (high - low));
    context.fillRect(columns[i], rows[j], columns[i + 1] - columns[i], rows[j + 1] - rows[j]);
  }));
  const href = canvas.toDataURL();
  addSvg(svg, "image", { href, x: left, y: top, width, height, preserveAspectRatio: "none" });

  const legend = element.appendChild(document.createElement("p"));
  legend.className = "scale";
  const colourBar = document.createElement("i");
  const stops = VIRIDIS.map((rgb) => `rgb(${rgb})`);
  colourBar.style.background = `linear-gradient(to right, ${stops})`;
  const lowText = `${chart.z_label}: ${formatNumber(+low.toFixed(9))}`;
  legend.append(lowText, colourBar, formatNumber(high));

  addTooltip(element, svg, (pointerX, pointerY) => {
    const i = nearestIndex(xs, (value) => Math.abs(x(value) - pointerX));
    const j = nearestIndex(chart.y, (value) => Math.abs(y(value) - pointerY));
    const column = isTime ? formatDay(xs[i]) : formatNumber(xs[i]);
    return [`${column}, ${formatNumber(chart.y[j])}`, formatNumber(chart.z[j][i])];
  });
}

const isStacked = (trace) => trace.style === "bar" || trace.style === "area";

// Returns the corners of a staircase, in which each height holds until the next x.
function stairs({ x, y }, xs, heights) {
  return heights.flatMap((height, index) => [
    `${x(xs[index])},${y(height)}`,
    `${x(xs[index + 1] ?? xs[index])},${y(height)}`,
  ]);
}

// Returns the SVG path around one side of a stacked trace, whose `spans` are [from, to].
function stackedPath(frame, xs, style, spans, barSpacing) {
  const { x, y } = frame;
  if (style === "area") {
    const base = stairs(frame, xs, spans.map(([from]) => from));
    const top = stairs(frame, xs, spans.map(([, to]) => to));
    return `M${base} ${top.reverse()}z`;
  }
  const bars = spans.map(([from, to], index) => {
    const [left, right] = [x(xs[index] - 0.4 * barSpacing), x(xs[index] + 0.4 * barSpacing)];
    return `M${left} ${y(from)}H${right}V${y(to)}H${left}z`;
  });
  return bars.join("");
}

// Returns the SVG path of a line, a staircase or marks. A missing value interrupts a line.
function linePath(frame, xs, trace) {
  if (trace.style === "step") return `M${stairs(frame, xs, trace.y)}`;
  const commands = trace.y.map((value, index) => {
    if (value === null) return "";
    const point = `${frame.x(xs[index])} ${frame.y(value)}`;
    if (trace.style === "marks") return `M${point}h0`; // a round line cap makes this a dot
    return `${trace.y[index - 1] == null ? "M" : "L"}${point}`;
  });
  return commands.join("");
}

// Draws upright bars, areas, lines and marks.
function drawTraces(element, chart, xs) {
  const stackedTraces = chart.traces.filter(isStacked);
  const stacks = stack(stackedTraces);
  const guideValues = (axis) =>
    chart.guides.filter((guide) => guide[0] === axis).map((guide) => guide[1]);

  const hasBars = stackedTraces.some((trace) => trace.style === "bar");
  const barSpacing = hasBars ? (xs[1] ?? xs[0] + 1) - xs[0] : 0;
  const ends = [xs[0] - barSpacing / 2, xs.at(-1) + barSpacing / 2];
  const xExtent = extent([...ends, ...xs, ...guideValues("x")]);
  const makeAxis = chart.x_type === "time" ? timeAxis : numberAxis;
  const xAxis = chart.x_type === "name"
    ? nameAxis(chart.x)
    : makeAxis(xExtent, element.clientWidth / 70, xs.every(Number.isInteger));
  const ys = [...stacks.flat(3), ...chart.traces.flatMap((trace) => trace.y), ...guideValues("y")];
  const yAxis = chart.y ? nameAxis(chart.y) : numberAxis(extent(ys, 0.05), 6);
  const xLabel = chart.x_type === "number" ? chart.x_label : "";
  const frame = drawFrame(element, CHART_HEIGHT, xAxis, yAxis, xLabel, chart.y_label);

  stackedTraces.forEach((trace, index) => {
    for (const spans of stacks[index]) {
      const outline = stackedPath(frame, xs, trace.style, spans, barSpacing);
      addSvg(frame.svg, "path", { d: outline, fill: trace.colour });
    }
  });
  for (const trace of chart.traces.filter((candidate) => !isStacked(candidate))) {
    const look = { class: trace.style === "marks" ? "dots" : "line", stroke: trace.colour };
    addSvg(frame.svg, "path", { d: linePath(frame, xs, trace), ...look });
  }
  drawGuides(frame, chart.guides);
  addTooltip(element, frame.svg, (pointerX) =>
    valuesAt(chart, nearestIndex(xs, (value) => Math.abs(frame.x(value) - pointerX))));
}

function drawChart(element, chart) {
  let xs = chart.x; // as numbers
  if (chart.x_type === "name") xs = [...chart.x.keys()];
  if (chart.x_type === "time") xs = chart.x.map(parseTime);
  const namesTooWide = chart.x_type === "name"
    && widestText(chart.x) > (element.clientWidth - 60) / xs.length;
  if (chart.z) {
    drawHeatMap(element, chart, xs);
  } else if (chart.sideways || (namesTooWide && chart.traces.every(isStacked))) {
    drawHorizontalBars(element, chart);
  } else {
    drawTraces(element, chart, xs);
  }
}

