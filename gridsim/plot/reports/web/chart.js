"use strict";

const SVG_TAGS = new Set(["svg", "path", "text", "title"]);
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

// Lines over time, with each one's value at `now`. Drawn at its real size, so text stays legible.
function drawChart(holder, { times, lines, chance, note }, now, height) {
  const [tickText, valueText] = chance ? [percent, percent] : [brief, precise];
  const width = holder.clientWidth;
  const [left, right, top, bottom] = [48, width - 16, 8, height - 24];
  const start = times[0];
  const end = times.length > 1 ? times.at(-1) : start + 1;
  const highest = chance ? 1 : 1.05 * Math.max(...lines.map((line) => Math.max(...(line.high ?? line.values)))) || 1;
  const x = (time) => (left + ((time - start) / (end - start)) * (right - left)).toFixed(1);
  const y = (value) => (bottom - (value / highest) * (bottom - top)).toFixed(1);
  const label = `${lines.map((line) => line.name).join(", ")} over time`;
  const chart = make("svg", { class: "chart", height, role: "img", "aria-label": label });
  for (const tick of roundTicks(0, highest, 5)) {
    chart.append(
      make("path", { d: `M${left} ${y(tick)}H${right}`, stroke: "#e4e7ea" }),
      make("text", { x: left - 6, y: y(tick), dy: 4, "text-anchor": "end" }, tickText(tick)),
    );
  }
  for (const tick of roundTicks(start, end, Math.max(width / 70, 2))) {
    chart.append(make("text", { x: x(tick), y: height - 6, "text-anchor": "middle" }, `${tick}`));
  }
  const at = Math.max(times.findLastIndex((time) => time <= now + 1e-9), 0);
  const readings = make("ul", { class: "legend readings" });
  const points = (values) => values.flatMap((value, step) => (value === null ? [] : `${x(times[step])} ${y(value)}`));
  for (const { low, high, colour } of lines.filter((line) => line.low)) {
    const d = `M${[...points(low), ...points(high).reverse()].join("L")}z`;
    chart.append(make("path", { d, class: "band", style: `fill: ${colour}; opacity: 0.16` }));
  }
  lines.forEach((line, index) => {
    const alike = lines.slice(0, index).filter((other) => other.colour === line.colour).length;
    const look = { stroke: line.colour, "stroke-width": 2, "stroke-dasharray": DASHES[(line.dashes ?? alike) % 4] };
    chart.append(make("path", { d: `M${points(line.values).join("L")}`, ...look }));
    const sample = make("svg", {}, make("path", { d: "M0 7H26", ...look }));
    const value = make("b", { "data-name": line.name }, valueText(line.values[at]));
    const range = line.low ? ` (${valueText(line.low[at])} to ${valueText(line.high[at])})` : "";
    readings.append(make("li", {}, sample, `${line.name} `, value, range));
  });
  chart.append(make("path", { d: `M${x(times[at])} ${top}V${bottom}`, stroke: "#1f2429" }));
  readings.append(make("li", { class: "muted" }, `in year ${Number(times[at].toFixed(3))}${note ? `. ${note}` : ""}`));
  holder.replaceChildren(chart, readings);
  holder.timeAt = (across) => start + ((across - left) / (right - left)) * (end - start) + (end - start) / times.length / 2;
}

// A section of charts for each place. A touch or a click reads off that year.
function drawPlaces(holder, places) {
  const drawers = [];
  for (const { name, charts } of places) {
    const gallery = make("div", { class: "gallery" });
    holder.append(make("section", { class: "place" }, make("h2", {}, name), gallery));
    for (const chart of charts) {
      const frame = make("div");
      let now = Infinity;
      const draw = () => drawChart(frame, chart, now, 210);
      gallery.append(make("div", {}, make("h3", {}, chart.title), frame));
      frame.onclick = (event) => {
        now = frame.timeAt(event.clientX - frame.getBoundingClientRect().left);
        draw();
      };
      drawers.push(draw);
    }
  }
  const drawAll = () => drawers.forEach((draw) => draw());
  window.addEventListener("resize", drawAll);
  drawAll();
}
