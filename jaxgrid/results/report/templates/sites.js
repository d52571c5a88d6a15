// The behaviour of a programme's report: the table that sorts, and the two plots.

const data = JSON.parse(document.getElementById("data").textContent);
const [capex, served] = data.values;
const PLOT_HEIGHT = 360;
const MOST_NAMED_DOTS = 30;

function sortBy(heading) {
  const body = heading.closest("table").tBodies[0];
  const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const other of heading.parentNode.children) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const collator = new Intl.Collator("en", { numeric: true });
  const compare = (...rows) => {
    const [a, b] = rows.map((row) => row.cells[heading.cellIndex]);
    if (heading.className === "text") return sign * collator.compare(a.textContent, b.textContent);
    // A cell without a number comes last in both directions.
    if (!a.dataset.key || !b.dataset.key) return !a.dataset.key - !b.dataset.key;
    return sign * (a.dataset.key - b.dataset.key);
  };
  for (const row of [...body.rows].sort(compare)) body.append(row);
}

// `points` is a list of { site, x, y, radius }, in pixels.
function drawDots(element, svg, points) {
  for (const { site, x, y, radius } of points) {
    addSvg(svg, "circle", { cx: x, cy: y, r: radius, fill: data.colours[site], opacity: 0.85 });
  }
  addTooltip(element, svg, (pointerX, pointerY) => {
    const distance = (point) => Math.hypot(point.x - pointerX, point.y - pointerY);
    const { site } = points[nearestIndex(points, distance)];
    const figures = data.labels.map(
      (label, index) => `${label}: ${formatNumber(data.values[index][site])}`);
    return [`${data.names[site]} (${data.states[site]})`, ...figures];
  });
}

function drawPlaces(element) {
  const count = data.names.length;
  const [easts, norths] = [data.places.slice(0, count), data.places.slice(count)];
  const sites = [...data.names.keys()].filter((site) => ![easts[site], norths[site]].includes(null));
  const [east, north] = [easts, norths].map((degrees) => {
    const values = sites.map((site) => degrees[site]);
    const low = values.reduce((a, b) => Math.min(a, b));
    const high = values.reduce((a, b) => Math.max(a, b));
    return { middle: (low + high) / 2, span: high - low };
  });
  // A kilometre is about equally long in both directions.
  const widthPerDegree = Math.max(Math.cos(north.middle * Math.PI / 180), 0.1);
  const aspect = (element.clientWidth - 60) / (PLOT_HEIGHT - 58) / widthPerDegree;
  const half = 0.6 * Math.max(north.span, east.span / aspect);
  const axis = (middle, reach, ticks) => {
    const made = numberAxis([middle - reach, middle + reach], ticks);
    return { ...made, ticks: made.ticks.map(([value]) => [value, `${+value.toFixed(6)}`]) };
  };
  const { svg, x, y } = drawFrame(
    element, PLOT_HEIGHT, axis(east.middle, half * aspect, element.clientWidth / 80),
    axis(north.middle, half, 7), "longitude (degrees east)", "latitude (degrees north)");
  const largest = extent(served)[1];
  const mostRadius = count > 100 ? 4 : 10;
  const points = sites.map((site) => ({
    site,
    x: x(easts[site]),
    y: y(norths[site]),
    radius: Math.max(mostRadius * Math.sqrt(served[site] / largest), 2),
  }));
  drawDots(element, svg, points);
  if (count > MOST_NAMED_DOTS) return;
  for (const point of points) {
    const place = { x: point.x, y: point.y - point.radius - 3, "text-anchor": "middle" };
    addSvg(svg, "text", { ...place, class: "halo" }, data.names[point.site]);
  }
}

function drawOrder(element) {
  const sites = data.order;
  const [xs, ys] = [capex, served].map((values) => {
    let sum = 0;
    return sites.map((site) => (sum += values[site]));
  });
  const { svg, x, y, top, bottom } = drawFrame(
    element, PLOT_HEIGHT,
    numberAxis(extent([0, xs.at(-1), data.budget], 0.04), element.clientWidth / 80),
    numberAxis(extent([0, ys.at(-1)], 0.04), 7), data.labels[0], data.labels[1]);
  const radius = sites.length > 100 ? 2 : 5;
  const points = sites.map((site, index) => ({ site, x: x(xs[index]), y: y(ys[index]), radius }));
  const line = points.map((point) => `L${point.x} ${point.y}`).join("");
  addSvg(svg, "path", { d: `M${x(0)} ${y(0)}${line}`, class: "line", stroke: "#b8bfc7" });
  if (data.budget) {
    addSvg(svg, "path", { d: `M${x(data.budget)} ${top}V${bottom}`, class: "guide" });
    addSvg(svg, "text", { x: x(data.budget) - 5, y: top + 12, "text-anchor": "end" }, "budget");
  }
  drawDots(element, svg, points);
}

function drawPlots() {
  for (const [id, draw] of [["places", drawPlaces], ["order", drawOrder]]) {
    const element = document.getElementById(id);
    if (element) draw(element);
  }
}

for (const heading of document.querySelectorAll("#sites th")) {
  heading.onclick = () => sortBy(heading);
}
addEventListener("resize", drawPlots);
drawPlots();
document.body.dataset.drawn = "true"; // a program that opens the page can wait for this
