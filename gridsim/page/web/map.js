"use strict";

const SEA = 255;
const [CLICK_PIXELS, KEY_PIXELS, ZOOM_PIXELS] = [5, 160, 50];
const AREAS = new Set(["zone", "cull", "change", "removal", "survey"]);
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

const asPath = (points) => `M${points.map((point) => point.join(" ")).join("L")}`;
const asDots = (points) => points.map((point) => `M${point.join(" ")}h0`).join("");
const boxCorners = ([[x0, y0], [x1, y1]]) => [[x0, y0], [x1, y0], [x1, y1], [x0, y1]];

function outlineOf(form, points) {
  if (form === "point") return asDots(points);
  if (form === "line") return asPath(points);
  return `${asPath(form === "box" ? boxCorners(points) : points)}z`;
}

// The map, in tiles east and south of its north-west corner. It tells `page` what the user does.
class MapView {
  constructor(stage, page) {
    Object.assign(this, { stage, page, land: null, tool: null, sketch: [], chosen: null, tile: null, streets: [], records: [], names: {} });
    this.fieldwork = make("g");
    this.canvas = stage.querySelector("#tiles");
    this.svg = stage.querySelector("#shapes");
    this.image = document.createElement("canvas");
    this.view = { x: 0, y: 0, scale: 1 };
    stage.onpointerdown = (event) => this.press(event);
    stage.onpointermove = (event) => this.drag(event);
    stage.onpointerup = (event) => this.lift(event);
    stage.onpointercancel = () => (this.held = null);
    stage.ondblclick = () => this.finish();
    stage.onkeydown = (event) => event.target === stage && this.key(event);
    stage.onwheel = (event) => {
      event.preventDefault();
      this.zoom(Math.exp(-event.deltaY / 400), this.at(event));
    };
    new ResizeObserver(() => this.land && (this.moved ? this.draw() : this.fit())).observe(stage);
  }

  use(land, woods) {
    const isNew = ["rows", "cols", "west", "north", "step"].some((key) => land[key] !== this.land?.[key]);
    Object.assign(this, { land, woods, rows: Math.ceil(land.rows / land.stride), cols: Math.ceil(land.cols / land.stride) });
    this.cells = Uint32Array.from(woods.keys()).filter((cell) => woods[cell] !== SEA);
    Object.assign(this.image, { width: this.cols, height: this.rows });
    this.pixels = new ImageData(this.cols, this.rows);
    if (isNew) this.tile = null;
    if (isNew) this.fit();
    else this.draw();
  }

  clear() {
    Object.assign(this, { land: null, chosen: null, tile: null, records: [] });
    this.canvas.width = 0;
    for (const each of [this.svg, ...this.stage.querySelectorAll("#key, #scale")]) each.replaceChildren();
  }

  // The tiles being worked, and the latest finds.
  mark(worked = "", finds = []) {
    const dots = asDots(finds);
    const style = `stroke: ${this.land.colours.find}`;
    this.fieldwork.replaceChildren(make("path", { class: "worked", d: worked }), make("path", { class: "find rim", d: dots }), make("path", { class: "find", d: dots, style }));
  }

  fit() {
    const { clientWidth: width, clientHeight: height } = this.stage;
    const scale = 0.92 * Math.min(width / this.land.cols, height / this.land.rows);
    // Spare room goes first to the side where the key is.
    const spare = width - scale * this.land.cols;
    const left = Math.min(spare / 2, Math.max(spare - KEY_PIXELS, ZOOM_PIXELS));
    this.view = { scale, x: -left / scale, y: (this.land.rows - height / scale) / 2 };
    this.moved = false;
    this.draw();
    this.page.viewed();
  }

  get middle() {
    const { x, y, scale } = this.view;
    return [x + this.stage.clientWidth / scale / 2, y + this.stage.clientHeight / scale / 2];
  }

  zoom(factor, [x, y] = this.middle) {
    if (!this.land) return;
    const least = 60 / Math.max(this.land.rows, this.land.cols);
    const scale = Math.min(Math.max(this.view.scale * factor, least), 1000);
    const kept = this.view.scale / scale;
    this.look({ scale, x: x - (x - this.view.x) * kept, y: y - (y - this.view.y) * kept });
  }

  look(view) {
    Object.assign(this, { view, moved: true });
    this.draw();
    this.page.viewed();
  }

  at({ clientX, clientY }) {
    const box = this.canvas.getBoundingClientRect();
    return [this.view.x + (clientX - box.left) / this.view.scale, this.view.y + (clientY - box.top) / this.view.scale];
  }

  // In the scenario's own coordinates, to a hundredth of a tile or better.
  placed([col, row]) {
    const { west, north, step } = this.land;
    const decimals = Math.max(2 - Math.floor(Math.log10(step)), 0);
    return [west + col * step, north - row * step].map((value) => Number(value.toFixed(decimals)));
  }

  asKeys(form, points) {
    const placed = points.map((point) => this.placed(point));
    if (form === "point") return placed[0];
    if (form !== "box") return placed;
    const [xs, ys] = [0, 1].map((axis) => placed.map((point) => point[axis]));
    return [Math.min(...xs), Math.min(...ys), Math.max(...xs), Math.max(...ys)];
  }

  // `colourOf` gives a land tile's red, green and blue, or nothing for its ground to show.
  paint(colourOf, woods = this.woods) {
    const { data } = this.pixels;
    const { tint, colours } = this.land;
    const bare = [1, 3, 5].map((at) => parseInt(colours.land.slice(at, at + 2), 16));
    this.cells.forEach((cell, tile) => {
      const colour = colourOf(tile);
      for (let part = 0; part < 3; part++) data[4 * cell + part] = colour ? colour[part] : bare[part] + (tint[part] * woods[cell]) / 254;
      data[4 * cell + 3] = 255;
    });
    this.image.getContext("2d").putImageData(this.pixels, 0, 0);
    this.drawTiles();
  }

  drawTiles() {
    if (!this.land) return;
    const { x, y, scale } = this.view;
    const { land } = this;
    const ratio = devicePixelRatio;
    Object.assign(this.canvas, { width: this.stage.clientWidth * ratio, height: this.stage.clientHeight * ratio });
    const pen = this.canvas.getContext("2d");
    pen.setTransform(scale * ratio, 0, 0, scale * ratio, -x * scale * ratio, -y * scale * ratio);
    const streets = this.streets.filter(({ image }) => image.complete && image.naturalWidth);
    for (const { image, corners } of streets) {
      const [[x0, y0], [x1, y1], [x2, y2]] = corners.map(([east, north]) => [(east - land.west) / land.step, (land.north - north) / land.step]);
      pen.save();
      pen.transform(x1 - x0, y1 - y0, x2 - x0, y2 - y0, x0, y0);
      pen.drawImage(image, 0, 0, 1, 1);
      pen.restore();
    }
    pen.beginPath();
    pen.rect(0, 0, land.cols, land.rows);
    pen.fillStyle = land.colours.sea;
    if (!streets.length) pen.fill();
    pen.clip();
    Object.assign(pen, { imageSmoothingEnabled: false, globalAlpha: streets.length ? 0.6 : 1 });
    pen.drawImage(this.image, 0, 0, this.cols * land.stride, this.rows * land.stride);
  }

  draw() {
    if (!this.land) return;
    this.drawTiles();
    const { x, y, scale } = this.view;
    this.svg.setAttribute("viewBox", `${x} ${y} ${this.stage.clientWidth / scale} ${this.stage.clientHeight / scale}`);
    const line = (kind, d, more = {}) => make("path", { class: kind, d, ...more });
    // Each species' dots are smaller than the last's, so that none hides another.
    const parts = this.records.map(({ colour, dots }, at, all) => line("", asDots(dots), { style: `stroke: ${colour}; stroke-width: ${7 - (4 * at) / (all.length - 1 || 1)}` }));
    parts.push(this.fieldwork);
    if (this.tile) {
      const d = outlineOf("box", [this.tile, this.tile.map((each) => each + this.land.stride)]);
      parts.push(line("halo", d), line("", d));
    }
    const isChosen = (shape) => shape.path.join(".") === this.chosen;
    for (const shape of this.land.shapes.toSorted((one, other) => isChosen(one) - isChosen(other))) {
      const key = shape.path.join(".");
      const group = make("g", { class: `${shape.path[0]} ${isChosen(shape) ? "chosen" : ""}`, "data-shape": key });
      const own = shape.points ? outlineOf(shape.form, shape.points) : "";
      const dots = asDots(shape.form === "point" ? shape.points : (shape.dots ?? []));
      if (shape.tiles) group.append(line("halo", shape.tiles), line("line", shape.tiles));
      else if (shape.form !== "point") group.append(line("sketch", own));
      group.append(line("rim", dots), line("dot", dots), line("grip", own || shape.tiles || dots));
      if (isChosen(shape)) group.append(line("sketch", own || shape.tiles || ""));
      const handles = isChosen(shape) && shape.form !== "point" ? (shape.points ?? []) : [];
      group.append(...handles.map((point, at) => line("handle", asDots([point]), { "data-corner": at })));
      const [, left, top] = /M(\S+) ([^Lh]+)/.exec(shape.tiles || own) ?? [];
      if (left && shape.path[0] === "zones") {
        const place = `translate(${left} ${top}) scale(${1 / scale})`;
        group.append(make("text", { transform: place, x: 4, y: -5, "stroke-width": 3 }, this.names[key] ?? ""));
      }
      parts.push(group);
    }
    if (this.sketch.length) parts.push(line("sketch", outlineOf(this.sketchForm, this.sketch)), line("dot", asDots(this.sketch)));
    this.svg.replaceChildren(...parts);
    this.drawScale();
  }

  drawScale() {
    const { metres } = this.land;
    const longest = (110 / this.view.scale) * (metres ?? 1);
    const unit = 10 ** Math.floor(Math.log10(longest));
    const length = Math.max(unit * [5, 2, 1].find((each) => each * unit <= longest), metres ? 0 : 1);
    const words = !metres ? `${length} tile${length > 1 ? "s" : ""}` : length >= 1000 ? `${length / 1000} km` : `${length} m`;
    const bar = make("i", { style: `width: ${(length / (metres ?? 1)) * this.view.scale}px` });
    document.getElementById("scale").replaceChildren(bar, words);
  }

  get shape() {
    return this.land?.shapes.find((shape) => shape.path.join(".") === this.chosen);
  }

  take(tool) {
    Object.assign(this, { tool, sketch: [] });
    this.stage.classList.toggle("drawing", Boolean(tool));
    this.draw();
  }

  press(event) {
    if (!this.land || event.button || event.target.closest("button")) return;
    this.stage.setPointerCapture(event.pointerId);
    const key = this.tool ? null : event.target.closest("[data-shape]")?.dataset.shape;
    const shape = this.land.shapes.find((each) => each.path.join(".") === key);
    const from = [event.clientX, event.clientY];
    this.held = { from, start: this.at(event), view: this.view, shape, points: shape?.points, corner: event.target.dataset.corner, clicks: this.sketch };
  }

  drag(event) {
    const { held } = this;
    if (!held) return;
    const [across, down] = [event.clientX - held.from[0], event.clientY - held.from[1]];
    held.dragged ||= Math.hypot(across, down) > CLICK_PIXELS;
    if (!held.dragged) return;
    const [dx, dy] = [across / this.view.scale, down / this.view.scale];
    if (this.tool && this.tool !== "release" && !held.clicks.length) {
      Object.assign(this, { sketch: [held.start, this.at(event)], sketchForm: AREAS.has(this.tool) ? "box" : "line" });
    } else if (held.points) {
      held.shape.points = held.points.map(([x, y], at) => ((held.corner ?? at) == at ? [x + dx, y + dy] : [x, y]));
      this.chosen = held.shape.path.join(".");
    } else return this.look({ ...held.view, x: held.view.x - dx, y: held.view.y - dy });
    this.draw();
  }

  lift(event) {
    const { held } = this;
    this.held = null;
    if (!held) return;
    if (!held.dragged) this.click(this.at(event), held.shape);
    else if (held.points) this.page.moved(held.shape);
    else if (this.sketch !== held.clicks) this.finish();
  }

  click(point, shape) {
    if (!this.tool) {
      this.pick(point);
      return this.page.choose(shape?.path ?? null);
    }
    const last = this.sketch.at(-1);
    if (last && Math.hypot(point[0] - last[0], point[1] - last[1]) * this.view.scale < CLICK_PIXELS) return;
    this.sketch = [...this.sketch, point];
    this.sketchForm = this.tool === "release" ? "point" : AREAS.has(this.tool) ? "polygon" : "line";
    if (this.tool === "release" || (this.tool === "link" && last)) this.finish();
    else this.draw();
  }

  finish() {
    const { tool, sketch } = this;
    const form = this.sketchForm === "polygon" && sketch.length === 2 ? "box" : this.sketchForm;
    if (!tool || sketch.length < (form === "point" ? 1 : 2)) return;
    this.page.drawn(tool, this.asKeys(form, sketch));
  }

  pick(point) {
    const { rows, cols, stride } = this.land;
    const isInside = point[0] >= 0 && point[1] >= 0 && point[0] < cols && point[1] < rows;
    this.tile = isInside ? point.map((each) => Math.floor(each / stride) * stride) : null;
    this.draw();
  }

  // The chosen tile's place among those of the land, or -1.
  get tileNumber() {
    const { stride } = this.land;
    return this.tile ? this.cells.indexOf((this.tile[1] / stride) * this.cols + this.tile[0] / stride) : -1;
  }

  key(event) {
    if (!this.land) return;
    const { shape, land } = this;
    const arrow = ARROWS[event.key]?.map((each) => each * land.stride * (event.shiftKey ? 10 : 1));
    const here = this.tile?.map((each) => each + land.stride / 2) ?? this.middle;
    if (arrow && shape?.points && !this.tool) {
      shape.points = shape.points.map(([x, y]) => [x + arrow[0], y + arrow[1]]);
      this.draw();
      this.page.moved(shape);
    } else if (arrow) {
      this.pick([land.cols, land.rows].map((most, axis) => Math.min(Math.max(here[axis] + arrow[axis], 0), most - 0.5)));
      this.keepInView(this.tile);
      if (!this.tool) this.page.choose(null);
    } else if (event.key === " " && this.tool) this.click(here);
    else if (event.key === "Enter" && this.tool) this.tool === "release" ? this.click(here) : this.finish();
    else if (["Delete", "Backspace"].includes(event.key) && this.chosen) this.page.deleted();
    else if ("+=-".includes(event.key)) this.zoom(event.key === "-" ? 1 / 1.5 : 1.5);
    else return;
    event.preventDefault();
  }

  keepInView([x, y]) {
    const [across, down] = this.middle.map((middle, axis) => [x, y][axis] - middle);
    const isOut = Math.abs(across) > this.middle[0] - this.view.x || Math.abs(down) > this.middle[1] - this.view.y;
    if (isOut) this.look({ ...this.view, x: this.view.x + across, y: this.view.y + down });
  }
}
