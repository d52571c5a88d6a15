// The plot of the front. `front` comes from `Content._front` in content.py.

const FRONT_HEIGHT = 250;

function drawFront(front, onPick) {
  const element = byId("front");
  if (!element.clientWidth) return;
  const columns = ["x", "y"].map((id, index) => {
    const select = byId(id);
    if (select.length !== front.labels.length) {
      const chosen = select.selectedIndex < 0 ? index : select.selectedIndex;
      select.replaceChildren(...front.labels.map((label) => new Option(label)));
      select.selectedIndex = Math.min(chosen, front.labels.length - 1);
    }
    return select.selectedIndex;
  });
  const isDrawable = (point) => point && columns.every((column) => point[column] !== null);
  const marks = [
    [front.pinned, "\u25a0", "was", "Pinned, with its front in grey"],
    [front.points[front.lead], "\u25cf", "", front.feasible ? "Recommended" : "Nearest"],
    [front.chosen, "\u25c6", "yours", "Your design"],
  ].filter(([point]) => isDrawable(point));
  const all = [...front.points, ...front.pinned_points, ...marks.map(([point]) => point)];
  const [xExtent, yExtent] = columns.map((column) =>
    extent(all.filter(isDrawable).map((point) => point[column]), 0.05));
  const axes = [numberAxis(xExtent, element.clientWidth / 80), numberAxis(yExtent, 6)];
  const labels = columns.map((column) => front.labels[column]);
  const { svg, x, y } = drawFrame(element, FRONT_HEIGHT, ...axes, ...labels);
  svg.setAttribute("aria-label", `${labels[1]} against ${labels[0]}`);

  const place = (point) => [x(point[columns[0]]), y(point[columns[1]])];
  const presentLook = front.pinned ? "after" : "cloud";
  for (const [points, look] of [[front.pinned_points, "before"], [front.points, presentLook]]) {
    const dots = points.filter(isDrawable).map((point) => `M${place(point)}h0`);
    addSvg(svg, "path", { d: dots.join(""), class: `dots ${look}` });
  }
  byId("marks").replaceChildren();
  for (const [point, mark, look, name] of marks) {
    const [left, top] = place(point);
    const drawn = addSvg(svg, "text", { x: left, y: top + 5, class: `halo mark ${look}` }, mark);
    const item = addElement(byId("marks"), "li", { textContent: `${mark} ${name}` });
    item.style.color = getComputedStyle(drawn).fill;
  }

  const rows = [...front.points.keys()].filter((row) => isDrawable(front.points[row]));
  const rowNear = (pointerX, pointerY) => rows[nearestIndex(rows, (row) => {
    const [left, top] = place(front.points[row]);
    return Math.hypot(left - pointerX, top - pointerY);
  })];
  if (!rows.length) return;
  addTooltip(element, svg, (pointerX, pointerY) => {
    const point = front.points[rowNear(pointerX, pointerY)];
    return front.labels.map((label, column) => `${label}: ${formatNumber(point[column])}`);
  });
  svg.onclick = (event) => {
    const box = svg.getBoundingClientRect();
    const scale = svg.viewBox.baseVal.width / box.width;
    onPick(rowNear((event.clientX - box.left) * scale, (event.clientY - box.top) * scale));
  };
}

