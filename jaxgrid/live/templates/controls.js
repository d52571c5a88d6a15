// A slider with a box for an exact value, or a list of choices. `control` is a `Control` of
// controls.py. Names from the scenario go in only through `textContent` and attributes.

const byId = (id) => document.getElementById(id);
let controlCount = 0;

function addElement(parent, tag, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

const titleOf = (control) => control.unit ? `${control.label} (${control.unit})` : control.label;
const rounded = (value, digits = 12) => Number(value.toPrecision(digits)); // 7, not 7.000000000001

function valueInWords(control, value) {
  if (value === null) return "none";
  const choice = control.choices.find(([candidate]) => candidate === value);
  return choice?.[1] ?? `${formatNumber(value * control.factor)} ${control.unit}`.trim();
}

// Adds the control to `parent`, and calls `onChange(value)` or `onRefusal(message)` when the user
// sets it. Returns its `element` and `heading`, and `show(value)`, which sets it from outside.
function addControl(parent, control, { onChange, onRefusal, mayBeEmpty = false, digits = 12 }) {
  const id = `control-${controlCount++}`;
  const element = addElement(parent, "div", { className: "control" });
  element.dataset.path = control.path;
  const heading = addElement(element, "div", { className: "heading" });
  addElement(heading, "label", { htmlFor: id, textContent: titleOf(control) });

  if (control.choices.length) {
    const select = addElement(element, "select", { id });
    control.choices.forEach(([, words]) => select.add(new Option(words)));
    select.onchange = () => onChange(control.choices[select.selectedIndex][0]);
    const show = (value) => {
      select.selectedIndex = control.choices.findIndex(([candidate]) => candidate === value);
    };
    return { element, heading, show };
  }

  const slider = addElement(element, "input", { type: "range", id, min: 0 });
  const box = addElement(element, "input", { type: "number", step: "any" });
  box.setAttribute("aria-label", `${titleOf(control)}, exact value`);
  box.placeholder = mayBeEmpty ? "none" : "";
  const stops = () => mayBeEmpty ? [...control.stops, null] : control.stops;
  let shown = null;
  let isTyping = false;

  function show(value) {
    shown = value;
    slider.max = stops().length - 1;
    slider.disabled = stops().length < 2;
    slider.value = value === null
      ? slider.max
      : nearestIndex(control.stops, (stop) => Math.abs(stop - value));
    slider.setAttribute("aria-valuetext", valueInWords(control, value));
    if (!isTyping) box.value = value === null ? "" : rounded(value * control.factor, digits);
  }

  slider.oninput = () => {
    show(stops()[slider.value]);
    onChange(shown);
  };
  box.oninput = () => { isTyping = true; };
  box.onblur = () => { isTyping = false; };
  box.onchange = () => {
    isTyping = false;
    if (box.validity.badInput || (box.value === "" && !mayBeEmpty)) {
      show(shown);
      onRefusal(`${control.label} needs a number.`);
      return;
    }
    show(box.value === "" ? null : rounded(box.valueAsNumber / control.factor));
    onChange(shown);
  };
  return { element, heading, show };
}

// For a word that a user may type, the word that the names have.
const SYNONYMS = {
  carbon: "co2", consumption: "load", cost: "price", demand: "load", diesel: "genset",
  electricity: "power", generator: "genset", grid: "utility", interest: "rate", lifetime: "life",
  maintenance: "o&m", panel: "pv", size: "rating", storage: "battery", subsidy: "grant",
  turbine: "wind",
};

// Returns the controls whose names have all the words of `text`, the shortest names first.
function findControls(controls, text) {
  const words = text.toLowerCase().split(/[\s:,.()_]+/).filter(Boolean);
  const matches = (control) => {
    const name = `${titleOf(control)} ${control.path}`.toLowerCase();
    const has = (word) => name.includes(word) || name.includes(SYNONYMS[word] ?? word);
    return words.every((word) => has(word) || has(word.replace(/(?<=...)s$/, "")));
  };
  return words.length
    ? controls.filter(matches).sort((a, b) => a.label.length - b.label.length)
    : [];
}

