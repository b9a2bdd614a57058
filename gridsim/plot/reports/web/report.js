
const byId = (id) => document.getElementById(id);
const content = JSON.parse(byId("data").textContent);
const FRAME_MS = 100;
const MOST_LINES = 6;

async function unpack(text) {
  const binary = atob(text);
  const bytes = new Uint8Array(binary.length);
  for (let at = 0; at < bytes.length; at++) bytes[at] = binary.charCodeAt(at);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

// Undoes _packed_frames in page_data.py. The order is frame, variable, land tile.
function decodeValues(bytes, frames) {
  const count = bytes.length / 3;
  const codes = new Uint32Array(count);
  const perFrame = count / frames;
  for (let at = 0; at < count; at++) {
    const change = (bytes[at] << 8) | (bytes[count + at] << 16) | (bytes[2 * count + at] << 24);
    codes[at] = change + (at < perFrame ? 0 : codes[at - perFrame]);
  }
  return new Float32Array(codes.buffer);
}

class Explorer {
  constructor(map, clock, sea, woods, values, tables) {
    Object.assign(this, { map, clock, woods, values, tables, frame: 0, layer: 0 });
    this.chart = new Chart(byId("tile"), clock);
    this.rows = Math.ceil(map.rows / map.stride);
    this.cols = Math.ceil(map.cols / map.stride);
    this.land = [...sea.keys()].filter((cell) => !sea[cell]);
    // Undoes _packed_woods in page_data.py.
    for (let at = this.land.length; at < woods.length; at++) woods[at] += woods[at - this.land.length];
    this.layOut();
    this.listen();
    this.drawKey();
    const offCentre = (cell) => Math.hypot(cell / this.cols - this.rows / 2, (cell % this.cols) - this.cols / 2);
    const cell = this.land.reduce((best, each) => (offCentre(each) < offCentre(best) ? each : best), this.land[0] ?? 0);
    this.choose(Math.floor(cell / this.cols), cell % this.cols);
  }

  layOut() {
    const { map } = this;
    byId("frame").style.width = `min(100%, ${74 / map.shape}vh)`;
    byId("frame").style.setProperty("--printed-width", `${14 / map.shape}cm`);
    Object.assign(byId("map").style, { aspectRatio: 1 / map.shape, background: map.colours.sea });
    const canvas = Object.assign(byId("tiles"), { width: this.cols, height: this.rows });
    canvas.style.width = `${(100 * this.cols * map.stride) / map.cols}%`;
    canvas.style.height = `${(100 * this.rows * map.stride) / map.rows}%`;
    byId("layer").append(...map.layers.map((layer) => make("option", {}, layer.name)));
    byId("thinning").textContent = map.note;
    const bar = map.scale && make("i", { style: `width: ${(100 * map.scale.tiles) / map.cols}%` });
    byId("scale").append(...(bar ? [bar, map.scale.words] : ["Width not to scale"]));

    const stroke = (kind, d) =>
      (["coast", "change", "worked"].includes(kind) ? [kind] : [`halo ${kind}`, kind]).map((name) =>
        make("path", { class: name, d }),
      );
    this.features = map.features.map((each) => ({ ...each, paths: stroke(each.kind, each.path) }));
    this.marker = stroke("chosen", "");
    byId("features").setAttribute("viewBox", `0 0 ${map.cols} ${map.rows}`);
    byId("features").append(...this.features.flatMap((each) => each.paths), ...this.marker);

    const swatch = (colour) => make("svg", { style: `background: ${colour}; border: 1px solid #7f8c96` });
    const symbols = [map.colours.wood, map.colours.land].flatMap((colour, at) =>
      map.ground[at] ? [[swatch(colour), `${map.ground[at]}, empty`]] : [],
    );
    if (this.land.length < this.rows * this.cols) symbols.push([swatch(map.colours.sea), "sea or no data"]);
    for (const [kind, label] of new Map(map.features.map((each) => [each.kind, each.label]))) {
      if (kind === "coast") continue;
      const isDot = ["release", "site", "find"].includes(kind);
      const sample = make("svg", {}, ...stroke(kind, isDot ? "M13 7h0" : "M2 7H24"));
      symbols.push([sample, kind === "change" ? "managed area" : label]);
    }
    byId("symbols").append(...symbols.map((parts) => make("li", {}, ...parts)));
  }

  listen() {
    this.clock.followers.push(() => this.show());
    byId("layer").onchange = (event) => {
      this.layer = event.target.selectedIndex;
      this.drawKey();
      this.chartTile();
      this.show();
    };
    byId("map").onclick = (event) => {
      const box = byId("tiles").getBoundingClientRect();
      this.choose(
        Math.floor(((event.clientY - box.top) / box.height) * this.rows),
        Math.floor(((event.clientX - box.left) / box.width) * this.cols),
      );
    };
    byId("map").onkeydown = (event) => {
      const move = { ArrowUp: [-1, 0], ArrowDown: [1, 0], ArrowLeft: [0, -1], ArrowRight: [0, 1] }[event.key];
      if (!move) return;
      event.preventDefault();
      const step = event.shiftKey ? 10 : 1;
      this.choose(this.row + step * move[0], this.col + step * move[1]);
    };
  }

  value(frame, variable, tile) {
    return this.values[(frame * this.map.variables.length + variable) * this.land.length + tile];
  }

  choose(row, col) {
    const { map } = this;
    this.row = Math.min(Math.max(row, 0), this.rows - 1);
    this.col = Math.min(Math.max(col, 0), this.cols - 1);
    this.chartTile();
    const [top, left, side] = [this.row * map.stride, this.col * map.stride, map.stride];
    const where = map.x ? ` (x ${Math.round(map.x[this.col])}, y ${Math.round(map.y[this.row])})` : "";
    byId("place").textContent = `Row ${top}, col ${left}${where}`;
    // A tile of a large map is too small to outline, so the box has a least size.
    const pad = Math.max((Math.min(map.rows, map.cols) / 60 - side) / 2, 0);
    const span = side + 2 * pad;
    for (const path of this.marker) {
      path.setAttribute("d", `M${left - pad} ${top - pad}h${span}v${span}h${-span}z`);
    }
  }

  // The layer's own animals: by compartment if those are few, and else as the layer sums them.
  chartTile() {
    const { map } = this;
    const tile = this.land.indexOf(this.row * this.cols + this.col);
    const { quantities, name, chance } = map.layers[this.layer];
    const own = quantities.flatMap((each) => each.variables);
    const parts = own.length > MOST_LINES ? quantities : own.map((at) => ({ ...map.variables[at], variables: [at] }));
    const sum = (frame, variables) => variables.reduce((total, at) => total + this.value(frame, at, tile), 0);
    const lines = parts.map((each) => ({ ...each, values: map.times.map((_, frame) => sum(frame, each.variables)) }));
    const axis = chance ? "Chance" : "Animals in the tile";
    this.chart.data = tile < 0 ? null : { title: `The chosen tile: ${name}`, times: map.times, lines, chance, axis };
    if (tile < 0) byId("tile").textContent = "Sea or no data: nothing lives here.";
    this.chart.draw();
  }

  show() {
    this.frame = this.clock.among(this.map.times);
    const now = this.map.times[this.frame];
    this.paint();
    for (const { periods, paths } of this.features) {
      const isShown = periods.some(([start, end]) => start <= now + 1e-9 && now + 1e-9 < end);
      for (const path of paths) path.style.display = isShown ? "" : "none";
    }
  }

  paint() {
    const { quantities, power } = this.map.layers[this.layer];
    const levels = this.map.levels;
    const image = new ImageData(this.cols, this.rows);
    this.land.forEach((cell, tile) => {
      let entry = 0;
      for (const { variables, top } of quantities) {
        let sum = 0;
        for (const variable of variables) sum += this.value(this.frame, variable, tile);
        entry = entry * levels + Math.round(Math.min(sum / top, 1) ** power * (levels - 1));
      }
      this.setPixel(image, cell, entry, this.woods[(this.frame * this.land.length + tile) % this.woods.length]);
    });
    byId("tiles").getContext("2d").putImageData(image, 0, 0);
  }

  setPixel(image, pixel, entry, woods = 0) {
    const table = this.tables[this.layer];
    const showing = (table[4 * entry + 3] * woods) / 255 ** 2;
    for (let part = 0; part < 3; part++) {
      image.data[4 * pixel + part] = table[4 * entry + part] + showing * this.map.tint[part];
    }
    image.data[4 * pixel + 3] = 255;
  }

  drawKey() {
    const { quantities, power, units } = this.map.layers[this.layer];
    const [across, up] = quantities;
    const width = this.map.levels;
    const height = up ? width : 1;
    const image = new ImageData(width, height);
    for (let pixel = 0; pixel < width * height; pixel++) {
      this.setPixel(image, pixel, (pixel % width) * height + height - 1 - Math.floor(pixel / width));
    }
    const canvas = make("canvas", { width, height, style: `height: ${up ? 8 : 1}rem` });
    canvas.getContext("2d").putImageData(image, 0, 0);
    const ticks = (quantity, kind) =>
      make("div", { class: kind }, ...[0, 0.5, 1].map((share) => make("span", {}, brief(quantity.top * share ** (1 / power)))));
    const side = up ? ticks(up, "ticks up") : make("div");
    const names = up ? `${across.name} →, ${up.name} ↑` : across.name;
    byId("key").replaceChildren(
      make("div", {}, names),
      make("div", { class: "muted" }, units),
      make("div", { class: "ramp" }, side, canvas, make("div"), ticks(across, "ticks")),
    );
  }
}

function wireControls(clock) {
  const last = clock.times.length - 1;
  let timer = null;
  const play = (playing) => {
    clearInterval(timer);
    timer = null;
    byId("play").textContent = playing ? "Pause" : "Play";
    if (!playing) return;
    if (clock.at === last) clock.go(0);
    timer = setInterval(() => {
      clock.go(clock.at + 1);
      if (clock.at === last) play(false);
    }, FRAME_MS);
  };
  const jump = (at) => {
    play(false);
    clock.go(at);
  };
  byId("time").max = last;
  byId("time").oninput = (event) => jump(Number(event.target.value));
  byId("back").onclick = () => jump(clock.at - 1);
  byId("forward").onclick = () => jump(clock.at + 1);
  byId("play").onclick = () => play(timer === null);
  clock.followers.push(() => {
    byId("time").value = clock.at;
    byId("year").textContent = clock.label;
    byId("time").setAttribute("aria-valuetext", clock.label);
  });
}

// Paper cannot be unfolded, and is not as wide as the window.
function wirePrinting(charts) {
  let folded = [];
  window.addEventListener("beforeprint", () => {
    folded = [...document.querySelectorAll("details:not([open])")];
    for (const each of folded) each.open = true;
    for (const chart of charts) chart.draw(PRINTED_WIDTH);
  });
  window.addEventListener("afterprint", () => {
    for (const each of folded) each.open = false;
    for (const chart of charts) chart.draw();
  });
}

async function start() {
  const { map } = content;
  const charts = [];
  wirePrinting(charts);
  if (!byId("clock")) return;
  const clock = new Clock(map?.times ?? content.charts[0]?.times ?? [0]);
  wireControls(clock);
  for (const data of content.charts) {
    const holder = make("div");
    byId(data.leads ? "charts" : "more-charts").append(make("div", {}, make("h3", {}, data.title), holder));
    charts.push(new Chart(holder, clock, data));
  }
  if (map) {
    const packed = [map.sea, map.woods, map.values, ...map.layers.map((layer) => layer.table)];
    const [sea, woods, bytes, ...tables] = await Promise.all(packed.map(unpack));
    byId("explorer").hidden = false;
    charts.push(new Explorer(map, clock, sea, woods, decodeValues(bytes, map.times.length), tables).chart);
  }
  const drawAll = () => matchMedia("print").matches || charts.forEach((chart) => chart.draw());
  window.addEventListener("resize", drawAll);
  document.addEventListener("toggle", drawAll, true);
  charts.forEach((chart) => chart.draw());
  clock.go(clock.at);
}

start();
