// The page's behaviour: the plot of the front, the tabs, and redrawing for a new width or for paper.

const data = JSON.parse(document.getElementById("data").textContent);
const PICK_MARKS = ["\u25cf", "\u25a0", "\u25c6", "\u25b2", "\u25bc", "\u2605"];
const byId = (id) => document.getElementById(id);

function unpackFloat32(base64) {
  const bytes = Uint8Array.from(atob(base64), (character) => character.charCodeAt(0));
  return [...new Float32Array(bytes.buffer)];
}

// Returns the [x, y] points of the first objective's lower bound, or none if it is not plotted.
// Against the second objective, the bound rises where the bounds on weighted sums are higher.
function boundLine(front, [xColumn, yColumn], xs, ys) {
  const firstIsOnOneAxis = (xColumn === 0) !== (yColumn === 0);
  if (front.least[0] === null || !firstIsOnOneAxis) return [];
  const [low, high] = extent(xColumn === 0 ? ys : xs);
  const lines = xColumn === 1 || yColumn === 1 ? front.lines : [];
  return Array.from({ length: 61 }, (_, index) => {
    const other = low + (high - low) * index / 60;
    const bound = Math.max(front.least[0], ...lines.map(([weight, sum]) => sum - weight * other));
    return xColumn === 0 ? [bound, other] : [other, bound];
  });
}

// Fills the controls for a `FrontPlot` of front.py, and returns the function that draws the plot.
function setUpFront(front) {
  const element = byId("front");
  const columns = front.columns.map(unpackFloat32);
  const selects = ["x", "y"].map((id, index) => {
    const select = byId(id);
    front.labels.forEach((label, column) => select.add(new Option(label, column)));
    select.value = Math.min(index, columns.length - 1);
    select.onchange = drawFront;
    return select;
  });
  const selectedColumns = () => selects.map((select) => Number(select.value));

  function describeDesign(row) {
    const table = document.createElement("table");
    const name = front.picks.find(([, pickRow]) => pickRow === row)?.[0] ?? "Design";
    table.createCaption().textContent = `${name}: row ${front.rows[row]} of the front`;
    for (const column of new Set([...front.shown, ...selectedColumns()])) {
      const line = table.insertRow();
      Object.assign(line.insertCell(), { textContent: front.labels[column], className: "text" });
      line.insertCell().textContent = formatNumber(columns[column][row]);
    }
    byId("hovered").replaceChildren(table);
  }

  function drawFront() {
    const selected = selectedColumns();
    const [xs, ys] = selected.map((column) => columns[column]);
    const bound = boundLine(front, selected, xs, ys);
    const xExtent = extent([...xs, ...bound.map((point) => point[0])], 0.05);
    const yExtent = extent([...ys, ...bound.map((point) => point[1])], 0.05);
    const axes = [numberAxis(xExtent, element.clientWidth / 80), numberAxis(yExtent, 7)];
    const labels = selected.map((column) => front.labels[column]);
    const { svg, x, y } = drawFrame(element, 340, ...axes, ...labels);

    const rows = [...xs.keys()].filter((row) => Number.isFinite(xs[row] + ys[row]));
    const dots = rows.map((row) => `M${x(xs[row])} ${y(ys[row])}h0`).join("");
    addSvg(svg, "path", { d: dots, class: "dots cloud" });
    if (bound.length) {
      const points = bound.map((point) => [x(point[0]), y(point[1])]);
      addSvg(svg, "path", { d: `M${points}`, class: "guide", id: "bound" });
    }
    const legend = [];
    front.picks.forEach(([name, row], index) => {
      const mark = PICK_MARKS[index % PICK_MARKS.length];
      if (rows.includes(row)) {
        addSvg(svg, "text", { x: x(xs[row]), y: y(ys[row]) + 5, class: "halo mark" }, mark);
      }
      legend.push(`${mark} ${name}`);
    });
    if (bound.length) legend.push("- - no design lies beyond");
    const listItem = (textContent) => Object.assign(document.createElement("li"), { textContent });
    byId("marks").replaceChildren(...legend.map(listItem));

    // The table beside the plot takes the place of a tooltip.
    addTooltip(element, svg, (pointerX, pointerY) => {
      const distance = (row) => Math.hypot(x(xs[row]) - pointerX, y(ys[row]) - pointerY);
      if (rows.length) describeDesign(rows[nearestIndex(rows, distance)]);
      return [];
    });
  }

  describeDesign(front.picks[0][1]);
  return drawFront;
}

const tabs = [...document.querySelectorAll("#tabs button")];
const redrawFront = data.front && setUpFront(data.front);
let openTab = 0;
let drawnWidth = 0;

function drawPage() {
  document.querySelectorAll(".sheet").forEach((sheet, index) => {
    sheet.hidden = index !== openTab;
  });
  tabs.forEach((tab, index) => tab.setAttribute("aria-pressed", index === openTab));
  for (const element of document.querySelectorAll(".chart")) {
    // A chart in a closed tab has no width.
    if (element.clientWidth) drawChart(element, data.charts[element.dataset.chart]);
  }
  if (redrawFront) redrawFront();
  drawnWidth = document.body.clientWidth;
}

tabs.forEach((tab, index) => {
  tab.onclick = () => {
    openTab = index;
    drawPage();
  };
});
addEventListener("resize", () => {
  if (document.body.clientWidth !== drawnWidth) drawPage();
});
for (const [event, onPaper] of [["beforeprint", true], ["afterprint", false]]) {
  addEventListener(event, () => {
    document.body.classList.toggle("paper", onPaper);
    drawPage();
  });
}
drawPage();
document.body.dataset.drawn = "true"; // a program that opens the page can wait for this
