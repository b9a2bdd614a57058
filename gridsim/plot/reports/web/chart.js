"use strict";

const SVG_TAGS = new Set(["svg", "g", "path", "text", "title"]);
const DASHES = ["", "7 3", "2 3", "9 3 2 3"];

// Text only ever enters the page through here, as text nodes.
function make(tag, attributes = {}, ...children) {
  const element = SVG_TAGS.has(tag)
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

const brief = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 }).format;

const percent = new Intl.NumberFormat("en", { style: "percent" }).format;

function precise(value) {
  if (value === null) return "not run";
  if (value > 0 && value < 1e-4) return "under 0.0001";
  const digits = value >= 1000 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 4 };
  return value.toLocaleString("en", digits);
}

function roundTicks(low, high, most) {
  const rough = (high - low) / most;
  const unit = 10 ** Math.floor(Math.log10(rough));
  const step = unit * [1, 2, 5, 10].find((each) => each * unit >= rough);
  const first = Math.ceil(low / step);
  const count = Math.floor(high / step + 1e-9) - first + 1;
  return Array.from({ length: count }, (_, at) => Number(((first + at) * step).toPrecision(12)));
}

// The one year that the slider, the map and every chart follow.
class Clock {
  constructor(times) {
    Object.assign(this, { at: times.length - 1, followers: [] });
    this.use(times);
  }

  use(times) {
    Object.assign(this, { times, at: Math.min(this.at, times.length - 1) });
    const isWhole = (decimals) => times.every((time) => Math.abs(time - time.toFixed(decimals)) < 1e-7);
    this.decimals = [0, 1, 2].find(isWhole) ?? 3;
  }

  get now() {
    return this.times[this.at];
  }

  get label() {
    return `${this.times[0] >= 1000 ? "" : "Year "}${this.now.toFixed(this.decimals)}`;
  }

  go(at) {
    this.at = Math.min(Math.max(at, 0), this.times.length - 1);
    for (const follow of this.followers) follow();
  }

  goNear(time) {
    const gaps = this.times.map((each) => Math.abs(each - time));
    this.go(gaps.indexOf(Math.min(...gaps)));
  }

  // The last of some other times that is not after now.
  among(times) {
    return Math.max(times.findLastIndex((time) => time <= this.now + 1e-9), 0);
  }
}

const KEY_STEPS = { ArrowLeft: -1, ArrowDown: -1, ArrowRight: 1, ArrowUp: 1, PageDown: -10, PageUp: 10, Home: -1e9, End: 1e9 };
const CHART_HEIGHT = 230;
const PRINTED_WIDTH = 340;

// Lines over time. It is drawn at its real size, so that text stays legible, and scales to fit a page.
class Chart {
  constructor(holder, clock, data = null) {
    Object.assign(this, { holder, clock, data });
    holder.tabIndex = 0;
    holder.classList.add("chart-holder");
    holder.setAttribute("role", "slider");
    holder.onkeydown = (event) => {
      if (!(event.key in KEY_STEPS)) return;
      event.preventDefault();
      clock.go(clock.at + KEY_STEPS[event.key]);
    };
    holder.onclick = (event) => this.timeAt && clock.goNear(this.timeAt(event.clientX));
    clock.followers.push(() => this.read());
  }

  draw(width = this.holder.clientWidth || PRINTED_WIDTH) {
    if (!this.data) return;
    const { times, lines, chance, axis, title, before = [] } = this.data;
    const [left, right, top, bottom] = [62, width - 18, 8, CHART_HEIGHT - 40];
    const start = times[0];
    const end = times.length > 1 ? times.at(-1) : start + 1;
    const highest = chance ? 1 : 1.05 * Math.max(...[...lines, ...before].map((line) => Math.max(...(line.high ?? line.values)))) || 1;
    const x = (time) => (left + ((time - start) / (end - start)) * (right - left)).toFixed(1);
    const y = (value) => (bottom - (value / highest) * (bottom - top)).toFixed(1);
    const chart = make("svg", { class: "chart", viewBox: `0 0 ${width} ${CHART_HEIGHT}`, "aria-hidden": true });
    const text = (words, attributes) => chart.append(make("text", { "text-anchor": "middle", ...attributes }, words));
    for (const tick of roundTicks(0, highest, 5)) {
      chart.append(make("path", { d: `M${left} ${y(tick)}H${right}`, stroke: "#e4e7ea" }));
      text((chance ? percent : brief)(tick), { x: left - 6, y: y(tick), dy: 4, "text-anchor": "end" });
    }
    // The last year is always named, and a round one gives way to it.
    const years = roundTicks(start, end, Math.max(width / 70, 2)).filter((tick) => x(end) - x(tick) > 38);
    for (const tick of [...years, Number(end.toFixed(2))]) text(`${tick}`, { x: x(tick), y: bottom + 16 });
    text("Year", { x: (left + right) / 2, y: CHART_HEIGHT - 5, class: "axis" });
    text(axis, { transform: `translate(12 ${(top + bottom) / 2}) rotate(-90)`, class: "axis" });
    const points = (values, own = times) =>
      values.flatMap((value, step) => (value === null || own[step] < start || own[step] > end ? [] : `${x(own[step])} ${y(value)}`));
    for (const line of before.filter((each) => points(each.values, each.times).length)) {
      const d = `M${points(line.values, line.times).join("L")}`;
      chart.append(make("path", { d, class: "before", stroke: line.colour, "stroke-width": 2, opacity: 0.25 }));
    }
    for (const { low, high, colour } of lines.filter((line) => line.low)) {
      const d = `M${[...points(low), ...points(high).reverse()].join("L")}z`;
      chart.append(make("path", { d, class: "band", style: `fill: ${colour}; opacity: ${lines.length > 4 ? 0.08 : 0.16}` }));
    }
    this.looks = lines.map((line, index) => {
      const alike = lines.slice(0, index).filter((other) => other.colour === line.colour).length;
      const look = { stroke: line.colour, "stroke-width": 2, "stroke-dasharray": DASHES[(line.dashes ?? alike) % 4] };
      if (points(line.values).length) chart.append(make("path", { d: `M${points(line.values).join("L")}`, ...look }));
      return look;
    });
    this.cursor = make("path", { stroke: "#1f2429" });
    this.cursorAt = (time) => `M${x(time)} ${top}V${bottom}`;
    this.timeAt = (across) => {
      const box = chart.getBoundingClientRect();
      return start + ((((across - box.left) / box.width) * width - left) / (right - left)) * (end - start);
    };
    this.readings = make("ul", { class: "legend readings" });
    chart.append(this.cursor);
    this.holder.replaceChildren(chart, this.readings);
    for (const [name, value] of Object.entries({ label: title, valuemin: start, valuemax: end })) {
      this.holder.setAttribute(`aria-${name}`, value);
    }
    this.read();
  }

  read() {
    if (!this.data || !this.cursor) return;
    const { times, lines, chance, note } = this.data;
    const at = this.clock.among(times);
    const shown = (value) => (chance && value !== null ? percent(value) : precise(value));
    const year = `${times[0] >= 1000 ? "" : "year "}${Number(times[at].toFixed(3))}`;
    const items = lines.map((line, index) => {
      const sample = make("svg", {}, make("path", { d: "M0 7H26", ...this.looks[index] }));
      const range = line.low && line.values[at] !== null ? ` (${shown(line.low[at])} to ${shown(line.high[at])})` : "";
      return make("li", {}, sample, `${line.name}: `, make("b", { "data-name": line.name }, shown(line.values[at])), range);
    });
    this.cursor.setAttribute("d", this.cursorAt(times[at]));
    this.readings.replaceChildren(...items, make("li", { class: "muted" }, note ? `These are in ${year}. ${note}` : `in ${year}`));
    this.holder.setAttribute("aria-valuenow", times[at]);
    this.holder.setAttribute("aria-valuetext", `${year}: ${items.map((item) => item.textContent).join(", ")}`);
  }
}
