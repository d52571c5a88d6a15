// The page's state, and the showing of updates. Any change of the state sends the whole state, and
// from then on only the updates for that request are shown.

const data = JSON.parse(byId("data").textContent);
const STORE = `jaxgrid ${TOKEN}`;
const GATHER_MS = 25; // moves within this time make one request
const HEARTBEAT_MS = 3000;
const MOST_FOUND = 8;
const STATUS = {
  waiting: () => "Working ...",
  compiling: () => "Compiling the study. Its first run may take a minute; later ones are quick.",
  repriced: () => "The last front is priced anew. The search is still running.",
  searching: () => "The search is still running, so the figures may improve.",
  settled: (update) => `${STATUS.complete(update)} The details follow.`,
  complete: (update) => data.sizes.length
    ? `Settled, after ${formatNumber(update.evaluations)} designs.`
    : "Settled.",
  refused: () => "There is no result for these values.",
  gone: () => "The server has gone away.",
};
const NOT_FOUND = "No number has this name. For any other key, start jaxgrid serve with --set.";
const GONE = "The server has gone away. If you start jaxgrid serve again, open its new address.";

const assumptions = new Map(data.assumptions.map((control) => [control.path, control]));
const othersGroup = data.groups.at(-1);
const firstValues = Object.fromEntries(data.assumptions
  .filter((control) => control.group !== othersGroup)
  .map((control) => [control.path, control.value]));
// `isOwn`: the design's sizes were dragged, so it stays when an assumption moves.
const FIRST_STATE = { values: firstValues, design: null, isOwn: false, week: null, year: null };

// Each tab has a separate session storage, which a reload keeps and a duplicate copies.
const stored = JSON.parse(sessionStorage.getItem(STORE)) ?? {};
const tab = crypto.randomUUID();
let state = stored.state ?? FIRST_STATE;
let accepted = stored.accepted ?? FIRST_STATE; // the last state that the server could compute
let latest = null; // the update that is on the page
let shownState = {}; // the state for which that update was made
let move = 0;
let running = new AbortController();
let isGone = false;
if (stored.budgetStops) assumptions.get(data.budget).stops = stored.budgetStops;

function remember() {
  const budgetStops = assumptions.get(data.budget).stops;
  const knownTab = latest ? tab : stored.tab; // to the server
  sessionStorage.setItem(STORE, JSON.stringify({ tab: knownTab, state, accepted, budgetStops }));
}

function say(message, isGood = false) {
  Object.assign(byId("message"), { textContent: message, hidden: !message });
  byId("message").classList.toggle("good", isGood);
}

function setStatus(name, update) {
  document.body.dataset.state = name;
  byId("status").textContent = STATUS[name](update);
  byId("results").setAttribute("aria-busy", name !== "complete");
  byId("pin").disabled = byId("save").disabled = name !== "complete";
  const warnings = name === "complete" ? update.warnings : 0;
  byId("to-warnings").hidden = !warnings;
  byId("to-warnings").textContent = `${warnings} warning${warnings === 1 ? "" : "s"}`;
}

const isSame = (one, other) => JSON.stringify(one) === JSON.stringify(other);

// Makes all unreadable that no longer holds. The design's figures depend on the values, and the
// week on the design.
function markStale() {
  let isStale = false;
  const keysByLevel = { values: ["values"], design: ["design"], week: ["week", "year"] };
  for (const [level, keys] of Object.entries(keysByLevel)) {
    isStale ||= keys.some((key) => !isSame(state[key], shownState[key]));
    byId("results").classList.toggle(`stale-${level}`, isStale);
  }
}

// ---- Requests ----

function change(changes, message = "") {
  state = { ...state, ...changes };
  remember();
  say(message);
  showControls();
  running.abort();
  const request = running = new AbortController();
  // The page keeps its height, so that it doesn't scroll while its lower part is empty.
  byId("later").style.minHeight = `${byId("later").offsetHeight}px`;
  markStale();
  setStatus("waiting");
  setTimeout(() => request.signal.aborted || follow(request.signal), GATHER_MS);
}

async function follow(signal) {
  const { values, design, week, year } = state;
  const body = { tab, previous_tab: stored.tab, move: move++, values, design, week, year };
  let last = {};
  try {
    for await (last of updatesFor(body, signal)) {
      if (signal.aborted) return;
      isGone = false;
      if (last.state === "refused") return refuse(last.message);
      show(last);
    }
    if (last.state !== "complete") throw new ServerGoneError();
  } catch (error) {
    if (signal.aborted) return;
    if (!(error instanceof ServerGoneError)) throw error;
    serverIsGone();
  }
}

function refuse(message) {
  if (!isSame(state, accepted)) {
    change(accepted, `${message} The earlier values are back.`);
    return;
  }
  shownState = {};
  markStale();
  setStatus("refused");
  say(message);
}

function serverIsGone() {
  isGone = true;
  setStatus("gone");
  say(GONE);
}

// Sends a request other than one for updates, and returns the answer, or null if there is none.
async function act(path, body) {
  try {
    const answer = await ask(path, body);
    if (!answer.message) return answer;
    say(answer.message);
  } catch (error) {
    if (!(error instanceof ServerGoneError)) throw error;
    serverIsGone();
  }
  return null;
}

setInterval(async () => {
  if (await act("alive") && isGone) {
    isGone = false;
    change({});
  }
}, HEARTBEAT_MS);

// ---- Showing an update ----

function drawCharts(element) {
  for (const chart of element.querySelectorAll(".chart")) {
    if (chart.clientWidth) drawChart(chart, element.charts[chart.dataset.chart]);
  }
  drawDifference(element);
}

function drawPlot() {
  if (!data.sizes.length) return;
  const { front } = latest;
  drawFront(front, pickRow);
  const count = front.points.length;
  byId("front-title").textContent = !front.feasible ? "Nearest to the limits"
    : count > 1 ? `The ${count} designs that no other beats on every count`
    : "The best design";
}

function show(update) {
  if (update.state === "compiling") return setStatus("compiling");
  [latest, shownState] = [update, state];
  if (update.state !== "repriced") accepted = state;
  if (update.budget_stops) assumptions.get(data.budget).stops = update.budget_stops;
  for (const control of data.sizes) control.stops = update.size_stops[control.path];
  remember();
  byId("results").classList.add("opened");
  markStale();
  byId("pinned").hidden = !update.pinned_values;
  byId("pin").textContent = update.pinned_values ? "Pin this instead" : "Pin to compare";
  for (const element of document.querySelectorAll("[data-part]")) {
    const part = update.parts[element.dataset.part] ?? { html: "", charts: [] };
    const content = JSON.stringify(part);
    if (content === element.content) continue;
    // The server's templates have escaped all text in this HTML.
    Object.assign(element, { innerHTML: part.html, charts: part.charts, content });
    drawCharts(element);
  }
  if (update.state === "complete") byId("later").style.minHeight = "";
  drawPlot();
  showControls();
  setStatus(update.state, update);
}

// ---- The assumptions ----

const sliders = new Map();
const sections = new Map(data.groups.map((group) => {
  const section = addElement(byId("assumptions"), "section");
  addElement(section, "h2", { textContent: group });
  return [group, section];
}));

// A design that was picked on the front is no longer on it once an assumption has moved.
const setValues = (values) => change({ values, design: state.isOwn ? state.design : null });

function addSlider(control) {
  const setValue = (value) => setValues({ ...state.values, [control.path]: value });
  const options = { onChange: setValue, onRefusal: say, mayBeEmpty: control.path === data.budget };
  const slider = addControl(sections.get(control.group), control, options);
  const was = valueInWords(control, control.value);
  const undo = addElement(slider.heading, "button", { type: "button", textContent: "undo" });
  Object.assign(undo, { className: "undo", title: `Back to ${was}` });
  undo.setAttribute("aria-label", `${control.label}: back to ${was}`);
  undo.onclick = () => {
    slider.element.querySelector("input, select").focus();
    setValue(control.value);
  };
  if (control.group === othersGroup) {
    const remove = addElement(slider.heading, "button", { type: "button", textContent: "remove" });
    remove.setAttribute("aria-label", `${control.label}: remove`);
    remove.onclick = () => {
      const { [control.path]: _, ...others } = state.values;
      byId("find").focus();
      setValues(others);
    };
  }
  sliders.set(control.path, slider);
}

function showFound() {
  const found = findControls(data.assumptions, byId("find").value);
  byId("found").replaceChildren();
  for (const control of found.slice(0, MOST_FOUND)) {
    const isThere = control.path in state.values;
    const value = isThere ? "go to its slider" : valueInWords(control, control.value);
    const textContent = `${control.label}: ${value}`;
    addElement(byId("found"), "button", { type: "button", textContent }).onclick = () => {
      byId("find").value = "";
      if (!isThere) change({ values: { ...state.values, [control.path]: control.value } });
      showFound();
      sliders.get(control.path).element.querySelector("input, select").focus();
    };
  }
  const note = found.length > MOST_FOUND ? `${found.length - MOST_FOUND} more; add a word.`
    : byId("find").value.trim() && !found.length ? NOT_FOUND : "";
  if (note) addElement(byId("found"), "p", { className: "note", textContent: note });
  byId("found").lastChild?.scrollIntoView({ block: "nearest" });
}

byId("find").oninput = showFound;
byId("find").onkeydown = (event) => {
  if (event.key === "Enter") byId("found").querySelector("button")?.click();
};

// ---- The design and its week ----

const sizes = data.sizes.map((control) => {
  const onChange = (value) =>
    change({ design: { ...(state.design ?? latest.design), [control.path]: value }, isOwn: true });
  return addControl(byId("sizes"), control, { onChange, onRefusal: say, digits: 5 });
});

function pickRow(row) {
  const { designs, lead } = latest.front;
  change({ design: row === lead ? null : designs[row], isOwn: false });
}

function showControls() {
  for (const [path, slider] of sliders) {
    if (path in state.values) continue;
    slider.element.remove();
    sliders.delete(path);
  }
  for (const [path, value] of Object.entries(state.values)) {
    const control = assumptions.get(path);
    if (!sliders.has(path)) addSlider(control);
    const slider = sliders.get(path);
    slider.show(value);
    slider.element.classList.toggle("changed", value !== control.value);
  }
  for (const section of sections.values()) section.hidden = section.children.length < 2;
  byId("results").classList.toggle("own-design", Boolean(state.design));
  byId("recommended").disabled = !state.design;
  if (!latest) return;

  const design = state.design ?? latest.design;
  data.sizes.forEach((control, index) => sizes[index].show(design[control.path]));
  const { designs, lead } = latest.front;
  const isShown = (other) => data.sizes.every(({ path }) => other[path] === design[path]);
  const row = designs.findIndex(isShown);
  Object.assign(byId("along"), { max: designs.length - 1, disabled: designs.length < 2 });
  if (row >= 0 || !state.design) byId("along").value = state.design ? row : lead;
  const { weeks } = latest;
  Object.assign(byId("week"), { max: weeks.count, value: state.week ?? weeks.week });
  Object.assign(byId("year"), { max: weeks.years, value: state.year ?? weeks.year });
  byId("year-label").hidden = !weeks.years;
  byId("worst-week").setAttribute("aria-pressed", state.week === null && state.year === null);
}

byId("choosing").hidden = !data.sizes.length;
byId("along").oninput = () => pickRow(byId("along").valueAsNumber);
byId("x").onchange = byId("y").onchange = drawPlot;
byId("recommended").onclick = () => change({ design: null, isOwn: false });
byId("week").oninput = () => change({ week: byId("week").valueAsNumber });
byId("year").oninput = () => change({ year: byId("year").valueAsNumber });
byId("worst-week").onclick = () => change({ week: null, year: null });
byId("results").addEventListener("click", ({ target }) => {
  if (target.dataset.design) change({ design: JSON.parse(target.dataset.design), isOwn: false });
});

// ---- Pinning, saving and resetting ----

async function setPinned(pinned) {
  if (await act("pin", { tab, pinned })) change({});
}

byId("pin").onclick = () => setPinned(true);
byId("unpin").onclick = () => setPinned(false);
byId("to-pinned").onclick = () => setValues(latest.pinned_values);
byId("reset").onclick = () => change(FIRST_STATE);
byId("save").onclick = async () => {
  byId("save").disabled = true;
  say("Saving ...", true);
  const answer = await act("save", { tab });
  if (answer) say(`Saved in ${answer.folder}, with report.html and scenario.toml.`, true);
  byId("save").disabled = document.body.dataset.state !== "complete";
};

function redraw() {
  if (!latest) return;
  document.querySelectorAll("[data-part]").forEach(drawCharts);
  drawPlot();
}

let drawnWidth = document.body.clientWidth;
new ResizeObserver(() => {
  if (document.body.clientWidth !== drawnWidth) redraw();
  drawnWidth = document.body.clientWidth;
}).observe(document.body);
byId("more").ontoggle = redraw;
change({});
