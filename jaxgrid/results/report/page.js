const data = JSON.parse(document.getElementById("data").textContent);
const MARKS = ["\u25cf", "\u25a0", "\u25c6", "\u25b2", "\u25bc", "\u2605"];
const byId = (id) => document.getElementById(id);

// It gives the function that draws the front.
function explorer(front) {
  const columns = front.columns.map((packed) =>
    [...new Float32Array(Uint8Array.from(atob(packed), (sign) => sign.charCodeAt(0)).buffer)]);
  const element = byId("front"), rows = [...columns[0].keys()];
  const selects = ["x", "y"].map((id, place) => {
    front.labels.forEach((label, column) => byId(id).add(new Option(label, column)));
    return Object.assign(byId(id), { value: Math.min(place, columns.length - 1), onchange: redraw });
  });

  function describe(row) {
    const table = document.createElement("table"), name = front.picks.find((own) => own[1] === row)?.[0];
    table.createCaption().textContent = `${name ?? "Design"}: row ${front.rows[row]} of the front`;
    for (const column of new Set([...front.shown, ...selects.map((select) => +select.value)])) {
      const line = table.insertRow();
      Object.assign(line.insertCell(), { textContent: front.labels[column], className: "text" });
      line.insertCell().textContent = figures(columns[column][row]);
    }
    byId("hovered").replaceChildren(table);
  }

  function redraw() {
    const chosen = selects.map((select) => +select.value), [xs, ys] = chosen.map((column) => columns[column]);
    // The first objective's bound, at each value of the second.
    const second = chosen.indexOf(1), bounded = front.least[0] !== null && chosen.includes(0) && chosen[0] !== chosen[1];
    const other = bounded ? extent(chosen[0] ? xs : ys) : [];
    const bound = Array.from({ length: bounded ? 61 : 0 }, (_, n) => {
      const along = other[0] + (other[1] - other[0]) * n / 60;
      const least = Math.max(front.least[0], ...(second < 0 ? [] : front.lines).map(([weight, sum]) => sum - weight * along));
      return chosen[0] ? [along, least] : [least, along];
    });
    const [across, up] = [xs, ys].map((values, side) =>
      numberAxis(extent([...values, ...bound.map((own) => own[side])], 0.05), side ? 7 : element.clientWidth / 80));
    const { svg, x, y } = frame(element, 340, across, up, ...chosen.map((column) => front.labels[column]));
    const finite = rows.filter((row) => Number.isFinite(xs[row] + ys[row]));
    add(svg, "path", { d: finite.map((row) => `M${x(xs[row])} ${y(ys[row])}h0`).join(""), class: "dots cloud" });
    if (bounded) add(svg, "path", { d: `M${bound.map(([a, b]) => [x(a), y(b)])}`, class: "guide", id: "bound" });
    const keys = front.picks.map(([name, row], place) => {
      if (finite.includes(row)) add(svg, "text", { x: x(xs[row]), y: y(ys[row]) + 5, class: "halo mark" }, MARKS[place % 6]);
      return `${MARKS[place % 6]} ${name}`;
    });
    byId("marks").replaceChildren(...[...keys, ...bounded ? ["- - no design lies beyond"] : []]
      .map((textContent) => Object.assign(document.createElement("li"), { textContent })));
    pointable(element, svg, (a, b) => {
      if (finite.length) describe(finite[nearest(finite, (row) => Math.hypot(x(xs[row]) - a, y(ys[row]) - b))]);
      return [];
    });
  }

  describe(front.picks[0][1]);
  return redraw;
}

const tabs = [...document.querySelectorAll("#tabs button")], drawFront = data.front && explorer(data.front);
let open = 0, drawnAt = 0;

function drawAll() {
  document.querySelectorAll(".sheet").forEach((sheet, place) => { sheet.hidden = place !== open; });
  tabs.forEach((tab, place) => tab.setAttribute("aria-pressed", place === open));
  for (const element of document.querySelectorAll(".chart")) {
    if (element.clientWidth) draw(element, data.charts[element.dataset.chart]);
  }
  if (drawFront) drawFront();
  drawnAt = document.body.clientWidth;
}

tabs.forEach((tab, place) => { tab.onclick = () => { open = place; drawAll(); }; });
addEventListener("resize", () => document.body.clientWidth !== drawnAt && drawAll());
for (const [event, on] of [["beforeprint", true], ["afterprint", false]]) {
  addEventListener(event, () => { document.body.classList.toggle("paper", on); drawAll(); });
}
drawAll();
document.body.dataset.drawn = "true";
