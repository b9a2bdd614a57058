"use strict";

const FRAME_MS = 50;

// The run on show: its maps, its curves and its words.
class Watching {
  constructor(page) {
    Object.assign(this, { page, run: null, before: null, timer: null, risks: new Map(), read: new Set() });
    this.job = new Job(byId("progress"), byId("stop"), byId("fault"));
    this.clock = new Clock([0]);
    this.chart = new Chart(byId("chart"), this.clock);
    this.squareChart = new Chart(byId("square-chart"), this.clock);
    this.clock.followers.push(() => this.showYear());
    const jump = (at) => {
      this.play(false);
      this.clock.go(at);
    };
    byId("time").oninput = (event) => jump(Number(event.target.value));
    byId("back").onclick = () => jump(this.clock.at - 1);
    byId("forward").onclick = () => jump(this.clock.at + 1);
    byId("play").onclick = () => this.play(!this.timer);
    byId("layer").onchange = (event) => this.showLayer((this.pickedLayer = event.target.value));
    byId("place").onchange = () => this.showChart();
    byId("stop").addEventListener("click", () => this.say("Stopped. What you see is unfinished.", true, true));
    byId("square").ontoggle = () => this.squareChart.draw();
    window.addEventListener("resize", () => [this.chart, this.squareChart].forEach((chart) => chart.draw()));
  }

  say(words, isStale, canRun = false) {
    byId("status").textContent = words;
    byId("run").hidden = !canRun;
    this.isStale = isStale;
    document.body.classList.toggle("stale", isStale);
  }

  outdate() {
    this.job.stop();
    this.say("Updating…", true);
  }

  forget() {
    this.play(false);
    Object.assign(this, { run: null, before: null, playsFirst: true });
    this.showWords({ words: [], warnings: [], account: [] });
    byId("year").textContent = "";
  }

  async start(keys, onlyCheck) {
    this.outdate();
    const isUnderWay = () => this.run?.isFresh && this.run.frames.length > 1;
    const slow = setTimeout(() => this.job.control && !isUnderWay() && this.say("Getting ready. A model's first run takes some seconds.", true), 1500);
    if (this.run) this.run.isFresh = false;
    this.key = JSON.stringify(keys);
    const { map } = this.page;
    const fault = await this.job.start("run", { plans: [keys], only_check: onlyCheck }, {
      land: (land, woods) => {
        const old = map.cells;
        document.body.classList.toggle("one-tile", land.rows * land.cols === 1);
        if (!map.land) byId("square").open = !land.crs;
        map.records = [];
        map.use(land, woods);
        this.fits = old?.length === map.cells.length && old.every((cell, at) => cell === map.cells[at]) && this.fits && !onlyCheck;
        byId("streets-label").hidden = !land.crs;
        this.page.showTileSize();
        this.showLayer();
      },
      checked: (message) => {
        map.records = message.records;
        map.draw();
        this.forget();
        this.showWords({ ...message, words: [] });
        this.showLayer();
        this.say("This is what was understood. Nothing has run yet.", false, true);
      },
      start: (message) => (this.coming = { ...message, frames: [], woods: [], totals: [], isFresh: true }),
      frames: (message, payload) => this.takeFrames(message, payload),
      done: (message) => {
        Object.assign(this.run, { isWhole: true, fieldwork: message.fieldwork });
        this.run.times = this.run.times.slice(0, this.run.frames.length);
        this.clock.use(this.run.times);
        this.showWords(message);
        this.showKey();
        this.clock.go(this.clock.at);
        this.say("Up to date", false);
      },
      square: ({ words, chart }) => {
        byId("square").hidden = false;
        byId("square-words").replaceChildren(...items(words));
        this.squareChart.data = chart;
        this.squareChart.draw();
      },
    });
    clearTimeout(slow);
    if (fault) this.say(this.run ? "It cannot run as it is. The faint answer is an older one." : "It cannot run yet.", true);
    return fault;
  }

  takeFrames({ totals, times, woods, tops }, payload) {
    const { map } = this.page;
    const run = this.coming;
    const size = run.groups.length * map.cells.length;
    let next = 4 * size * totals.length;
    totals.forEach((own, at) => {
      run.times[run.frames.length] = times[at];
      run.frames.push(floats(payload, at * size, size));
      run.woods.push(woods[at] ? payload.slice(next, (next += map.woods.length)) : run.woods.at(-1));
      run.totals.push(own);
    });
    run.tops = tops;
    if (this.run !== run) this.begin(run);
    this.job.bar.value = run.frames.length / run.times.length;
    this.showChart();
    this.showLayer();
    this.say(`Running: ${run.frames.length} of ${run.times.length} maps`, false);
  }

  begin(run) {
    // Only its curves are kept, so that memory stays level.
    if (this.run?.isWhole) this.before = { times: this.run.times, totals: this.run.totals, zones: this.run.zones, groups: this.run.groups };
    const wasAtEnd = this.clock.at === this.clock.times.length - 1;
    const year = this.clock.now;
    Object.assign(this, { run, fits: true });
    this.clock.use(run.times);
    this.showWords({ words: [], warnings: [], account: [] });
    this.listPlaces();
    if (wasAtEnd) this.clock.go(Infinity);
    else this.clock.goNear(year);
    if (this.playsFirst && !matchMedia("(prefers-reduced-motion)").matches) {
      this.clock.go(0);
      this.play(true);
    }
    this.playsFirst = false;
  }

  play(playing) {
    clearInterval(this.timer);
    this.timer = null;
    byId("play").textContent = playing && this.run ? "Pause" : "Play";
    if (!playing || !this.run) return;
    if (this.clock.at === this.clock.times.length - 1) this.clock.go(0);
    this.timer = setInterval(() => {
      if (this.clock.at + 1 < this.run.frames.length) this.clock.go(this.clock.at + 1);
      if (this.clock.at === this.clock.times.length - 1) this.play(false);
    }, FRAME_MS);
  }

  showWords({ words, warnings, account }) {
    byId("square").hidden = true;
    byId("charts").hidden = !this.run;
    byId("words").replaceChildren(...items(words));
    byId("account").replaceChildren(...account.flatMap(([what, said]) => [make("dt", {}, what), make("dd", {}, said)]));
    this.showWarnings(byId("warnings"), warnings);
  }

  // Those that have been read are folded away, but never dropped.
  showWarnings(holder, warnings) {
    const button = (words, onclick) => Object.assign(make("button", { type: "button" }, words), { onclick });
    const box = ({ plain, full = plain, label, changes }) => {
      const element = make("div", { class: "warning" }, make("div", {}, plain));
      if (label) element.append(button(label, () => this.page.change(changes)));
      if (!this.read.has(plain)) element.append(button("I have read this", () => this.read.add(plain) && this.showWarnings(holder, warnings)));
      if (plain !== full) element.append(make("details", {}, make("summary", {}, "In full"), full));
      return element;
    };
    const [read, unread] = [true, false].map((wanted) => warnings.filter(({ plain }) => this.read.has(plain) === wanted).map(box));
    const summary = make("summary", {}, `${read.length} warning${read.length > 1 ? "s" : ""} that you have read`);
    holder.replaceChildren(...unread, ...(read.length ? [make("details", {}, summary, ...read)] : []));
  }

  listPlaces(chosen = byId("place").value) {
    if (!this.run) return;
    const { map } = this.page;
    const places = [["map", "the whole map"], ...this.run.zones.map((name) => [`zones.${name}`, name])];
    if (this.fits && map.tileNumber >= 0) places.push(["tile", `the tile in row ${map.tile[1]}, column ${map.tile[0]}`]);
    fill(byId("place"), places, chosen);
    this.showChart();
  }

  showChart() {
    const { run, before } = this;
    if (!run) return;
    const place = byId("place").value;
    const column = ({ zones }) => (place === "map" ? 0 : zones.indexOf(place.slice("zones.".length)) + 1 || -1);
    const [tile, tiles] = [this.page.map.tileNumber, this.page.map.cells.length];
    const lines = run.groups.map((group, at) => ({
      ...group,
      values: run.times.map((_, frame) => (place === "tile" ? run.frames[frame]?.[at * tiles + tile] : run.totals[frame]?.[column(run)][at]) ?? null),
    }));
    const hasBefore = before && place !== "tile" && column(before) >= 0;
    const faint = hasBefore ? before.groups.map(({ colour }, at) => ({ colour, times: before.times, values: before.totals.map((own) => own[column(before)][at]) })) : [];
    const note = hasBefore ? "The faint lines are the last answer." : "";
    this.chart.data = { title: `Animals in ${byId("place").selectedOptions[0].text}`, times: run.times, lines, before: faint, axis: "Animals", note };
    this.chart.draw();
  }

  get risk() {
    return this.risks.get(this.key);
  }

  showLayer(chosen = this.pickedLayer) {
    const { run, risk } = this;
    const layers = run && this.fits ? run.layers.map((layer) => [layer.name, layer.name]) : [];
    const select = byId("layer");
    byId("tiles").classList.toggle("bare", !run);
    fill(select, [...layers, ["ground", "The land alone"], ...(risk ? [["risk", risk.label]] : [])], chosen);
    this.layer = layers.length ? run.layers.find((layer) => layer.name === select.value) : undefined;
    this.showKey();
    this.showYear();
  }

  // The map of risk is of many runs, so it shows none of this one's.
  get fieldwork() {
    return (byId("layer").value !== "risk" && this.run?.fieldwork) || {};
  }

  showYear() {
    const { run, layer, risk, clock } = this;
    const { map } = this.page;
    Object.assign(byId("time"), { max: clock.times.length - 1, value: clock.at });
    if (!map.land) return;
    const frame = run && this.fits ? Math.min(clock.at, run.frames.length - 1) : -1;
    // While a run is still on its way to the year asked for, the map says which year it shows.
    byId("year").textContent = !run ? "" : frame < 0 || frame === clock.at ? clock.label : `${Number(run.times[frame].toFixed(2))}…`;
    byId("time").setAttribute("aria-valuetext", byId("year").textContent);
    map.mark(this.fieldwork.worked?.[frame], this.fieldwork.find?.[frame]);
    const colour = (table, entry) => [table[3 * entry], table[3 * entry + 1], table[3 * entry + 2]];
    if (byId("layer").value === "risk") {
      const level = (chance) => Math.round((63 * Math.max(chance - risk.least, 0)) / (1 - risk.least));
      const { chances, table, never, safe, least } = risk;
      return map.paint((tile) => (Number.isNaN(chances[tile]) ? never : chances[tile] < least - 1e-6 ? safe : colour(table, level(chances[tile]))));
    }
    if (!layer) return map.paint(() => null, run?.woods[frame]);
    const [values, tiles] = [run.frames[frame], map.cells.length];
    map.paint((tile) => {
      let entry = 0;
      for (const group of layer.groups) {
        entry = entry * run.levels + Math.round(Math.min(values[group * tiles + tile] / run.tops[group], 1) ** layer.power * (run.levels - 1));
      }
      return entry ? colour(layer.table, entry) : null;
    }, run.woods[frame]);
  }

  showKey() {
    const { run, layer, risk } = this;
    const { land, records } = this.page.map;
    if (!land) return;
    const swatch = (colour, words) => make("div", {}, make("i", { style: `background: ${colour}` }), words);
    const ramp = (table, height, ticks) => {
      const image = new ImageData(64, height);
      for (let pixel = 0; pixel < 64 * height; pixel++) {
        const entry = (pixel % 64) * height + height - 1 - Math.floor(pixel / 64);
        image.data.set([...table.slice(3 * entry, 3 * entry + 3), 255], 4 * pixel);
      }
      const canvas = make("canvas", { width: 64, height, style: `height: ${height > 1 ? 4 : 0.7}rem` });
      canvas.getContext("2d").putImageData(image, 0, 0);
      const [across, up = []] = ticks.map((own) => own.map((each) => make("span", {}, each)));
      return make("div", { class: "ramp" }, make("div", { class: "ticks up" }, ...up), canvas, make("div"), make("div", { class: "ticks" }, ...across));
    };
    let parts = [land.colours.wood, land.colours.land].flatMap((colour, at) => (land.ground[at] ? swatch(colour, land.ground[at]) : []));
    if (byId("layer").value === "risk") {
      const others = risk.safe ? [swatch(`rgb(${risk.safe})`, "little risk"), swatch(`rgb(${risk.never})`, "none at the start")] : parts;
      parts = [risk.label, ramp(risk.table, 1, [[risk.least, 1].map(percent)]), ...others];
    } else if (layer) {
      const names = layer.groups.map((group, at) => `${run.groups[group].name} ${layer.groups.length > 1 ? "→↑"[at] : ""}`);
      const ticks = layer.groups.map((group) => [0, 0.5, 1].map((share) => brief(run.tops[group] * share ** (1 / layer.power))));
      parts = [make("div", {}, `In each tile: ${names.join(", ")}`), ramp(layer.table, layer.groups.length > 1 ? 64 : 1, ticks)];
    }
    const { worked, find } = this.fieldwork;
    if (find) parts.push(swatch(land.colours.find, "a new find"));
    if (worked) parts.push(swatch("repeating-linear-gradient(135deg, var(--managed) 0 1px, white 1px 4px)", "being worked"));
    const thinned = land.stride > 1 ? [make("div", {}, `One row and column in every ${land.stride} is drawn.`)] : [];
    byId("key").replaceChildren(...parts, ...records.map(({ colour, name }) => swatch(colour, name)), ...thinned);
  }
}
