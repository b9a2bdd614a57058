"use strict";

function say(element, message) {
  element.hidden = !message;
  element.textContent = message ?? "";
}

// A message names keys, and the user knows only controls. Gives it in their words, and the keys that it is about.
function inUsersWords(message, form) {
  const named = form ? [...form.items.flatMap((item) => [item, ...item.controls.map((each) => ({ ...each, label: `${item.name}: ${each.label}` }))]), ...form.first, ...form.sections.flatMap((each) => each.controls)] : [];
  const labels = new Map(named.map(({ path, label, name }) => [path.join("."), label ?? name]).filter(([key]) => key.includes(".")));
  const about = [];
  const [, opening] = /^([\w.]+): /.exec(message) ?? [];
  const longest = [...labels.keys()].toSorted((one, other) => other.length - one.length).map((key) => key.replace(/\W/g, "\\$&"));
  const label = (key) => about.push(key) && `“${labels.get(key)}”`;
  const words = message
    .replace(new RegExp(`\\b(${longest.join("|") || "$^"})(\\.default)?\\b`, "g"), (_, key) => label(key))
    .replace(/(?<=\b[Ss]et )\w+/g, (word) => (labels.has(`${opening}.${word}`) ? label(`${opening}.${word}`) : word));
  return { words, about };
}

// Controls, as forms.py describes them. `change` takes a list of changes, and gives any fault.
class Form {
  constructor(holder, change) {
    Object.assign(this, { holder, change, controls: new Map(), layout: "" });
  }

  // Each group has controls, and may have a title to fold under, or `extra` elements.
  show(groups) {
    const layout = JSON.stringify(
      groups.map(({ title, controls, mark }) => [title, mark, controls.map((each) => [each.path, each.label, each.kind, each.choices, !each.slider])]),
    );
    if (layout !== this.layout) this.build(groups);
    this.layout = layout;
    for (const control of groups.flatMap((group) => group.controls)) this.controls.get(control.path.join(".")).update(control);
  }

  build(groups) {
    const opened = new Map([...this.holder.querySelectorAll("details")].map((each) => [each.dataset.title, each.open]));
    const focused = this.holder.contains(document.activeElement) ? document.activeElement.id : "";
    // A slider that is being dragged must stay the same element, so controls are used again.
    const old = this.controls;
    this.controls = new Map();
    const element = (control) => {
      const key = control.path.join(".");
      const sameness = JSON.stringify([control.label, control.kind, control.choices, !control.slider]);
      const own = old.get(key)?.sameness === sameness ? old.get(key) : this.control(control, sameness);
      this.controls.set(key, own);
      return own.element;
    };
    const parts = groups.map(({ title, controls, extra = [], open = false }) => {
      if (!title) return make("div", {}, ...controls.map(element), ...extra);
      const details = make("details", { "data-title": title }, make("summary", {}, title), ...controls.map(element), ...extra);
      details.open = opened.get(title) ?? open;
      return details;
    });
    this.holder.replaceChildren(...parts);
    if (focused) document.getElementById(focused)?.focus();
  }

  control(control, sameness) {
    const { path, label, kind, choices } = control;
    const id = `${this.holder.id}:${path.join(".")}`;
    const fault = make("p", { class: "fault", role: "alert", id: `${id}:fault`, hidden: "" });
    const help = make("p", { class: "help", id: `${id}:help`, hidden: "" });
    const why = make("button", { type: "button", class: "why", "aria-label": `About ${label}`, "aria-expanded": false }, "?");
    why.onclick = () => why.setAttribute("aria-expanded", !(help.hidden = !help.hidden));
    const attributes = { id, "data-key": path.join("."), "aria-describedby": `${id}:help ${id}:fault` };
    const options = (kind === "add" ? [["", "Choose…"], ...choices] : (choices ?? [])).map(([value, words]) => make("option", { value }, words));
    const input = choices ? make("select", attributes, ...options) : make("input", { ...attributes, type: kind === "check" ? "checkbox" : "text" });
    const slider = control.slider && make("input", { type: "range", id: `${id}:slider`, "aria-label": label, "data-slider": path.join(".") });
    const complain = (message) => {
      fault.hidden = !message;
      fault.textContent = message ?? "";
      input.setAttribute("aria-invalid", Boolean(message));
    };
    let typing = false;
    const send = async (change) => {
      typing = false;
      // The control may have been made afresh by the time that a fault is known.
      const tell = (message) => this.controls.get(path.join("."))?.complain(message);
      const message = await this.change([{ path, ...change }], tell);
      // What was refused stays in its box, to be mended.
      typing = Boolean(message);
    };
    input.oninput = () => (typing = !choices && kind !== "check");
    input.onchange = () => {
      if (kind === "check") send({ value: input.checked });
      else if (kind === "add") send({ path: [...path, input.value], text: choices.find(([name]) => name === input.value)[2] });
      else send(kind === "value" ? { text: input.value } : { value: input.value || null });
    };
    if (slider) {
      slider.oninput = () => {
        input.value = slider.value;
        send({ text: slider.value });
      };
    }
    const name = kind === "check" ? make("label", { class: "row" }, input, label) : make("label", { for: id }, label);
    const inputs = kind === "check" ? [] : [make("div", { class: "inputs" }, ...(slider ? [slider] : []), input)];
    const note = make("p", { class: "help" });
    const element = make("div", { class: "control" }, make("div", { class: "row" }, name, why), help, ...inputs, note, fault);
    const update = (now) => {
      help.textContent = now.help;
      say(note, now.note);
      input.disabled = Boolean(now.fixed);
      if (kind === "check") input.checked = (now.text || now.usual) === "true";
      else if (choices) input.value = now.text || (kind === "add" ? "" : now.usual);
      else if (!typing && !(slider && slider.matches(":active"))) Object.assign(input, { value: now.text, placeholder: now.usual });
      if (!slider || slider.matches(":active")) return;
      // Its range holds still while the value stays within it.
      const fits = slider.max !== "" && now.slider.value <= slider.max && now.slider.value >= slider.min;
      Object.assign(slider, fits ? { value: now.slider.value } : now.slider);
    };
    const reset = () => {
      typing = false;
      complain(null);
    };
    return { element, update, reset, complain, sameness };
  }

  reveal(key) {
    const { element, complain } = this.controls.get(key);
    element.closest("details")?.setAttribute("open", "");
    element.scrollIntoView({ block: "center" });
    return complain;
  }

  clearFaults() {
    for (const each of this.controls.values()) each.reset();
  }
}

// A list is left alone if it is as it should be, so that it does not close while it is being read.
function fill(select, options, chosen) {
  if (select.dataset.options !== JSON.stringify(options)) select.replaceChildren(...options.map(([value, words]) => make("option", { value }, words)));
  select.dataset.options = JSON.stringify(options);
  select.value = options.some(([value]) => value === chosen) ? chosen : options[0][0];
}
