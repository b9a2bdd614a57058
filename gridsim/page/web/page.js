"use strict";

const byId = (id) => document.getElementById(id);
const token = () => Array.from(crypto.getRandomValues(new Uint8Array(8)), (each) => each.toString(16).padStart(2, "0")).join("");
const items = (lines) => lines.map((line) => make("li", {}, line));
const floats = (bytes, at = 0, count = bytes.length / 4) => new Float32Array(bytes.slice(4 * at, 4 * (at + count)).buffer);
const FRAME_MS = 50;
const MOST_PLANS = 8;
const MOST_UNDONE = 200;
const OFFLINE = "gridsim is no longer running. Start gridsim explore again, and your work will be under “Carry on with”.";
const HINTS = {
  none: "Drag to move the map, and scroll to zoom. Click a tile for its history, or the edge of a shape to edit it. By keyboard, use the arrow keys and + and −.",
  chosen: "Drag the shape or its corners, or move it with the arrow keys. Its years and other values are in the controls.",
  looking: "A survey only looks. To act on its finds, draw some culling or a removal, and choose this survey under “Only after a find by”.",
  release: "Click where the animals arrive. By keyboard, move with the arrow keys and press Enter.",
  link: "Click one end and then the other. By keyboard, move with the arrow keys and press Space at each end.",
  barrier: "Drag a line, or click along it and double-click at its end. By keyboard, press Space at each point and then Enter.",
  area: "Drag a box, or click each corner and double-click at the last. By keyboard, press Space at each corner and then Enter.",
};

// Undoes `_send` in server.py. Gives the answer, if there is one, and throws any error.
async function ask(route, body, { signal, hear = () => {} } = {}) {
  const lost = (error) => Promise.reject(error.name === "AbortError" ? error : new Error(OFFLINE));
  const response = await fetch(route, { method: "POST", body: body instanceof Blob ? body : JSON.stringify(body), signal }).catch(lost);
  if (!response.ok) throw new Error(OFFLINE);
  const reader = response.body.getReader();
  let spare = new Uint8Array(0);
  const read = async (count) => {
    const bytes = new Uint8Array(count);
    for (let filled = 0; filled < count; ) {
      if (!spare.length) spare = (await reader.read().catch(lost)).value ?? (await lost({}));
      const piece = spare.subarray(0, count - filled);
      bytes.set(piece, filled);
      [filled, spare] = [filled + piece.length, spare.subarray(piece.length)];
    }
    return bytes;
  };
  for (let answer; ; ) {
    const [text, more] = new Uint32Array((await read(8)).buffer);
    const message = JSON.parse(new TextDecoder().decode(await read(text)));
    const payload = await read(more);
    signal?.throwIfAborted();
    if (message.kind === "error") throw new Error(message.message);
    if (message.kind === "end") return answer;
    if (message.kind === "answer") answer = message;
    else hear(message, payload);
  }
}

// Long work, of which only the latest is wanted. It shows its progress, and can be stopped.
class Job {
  constructor(bar, stop, fault) {
    Object.assign(this, { bar, stopButton: stop, fault, control: null });
    stop.onclick = () => this.stop();
  }

  stop() {
    this.control?.abort();
    this.control = null;
    this.bar.hidden = this.stopButton.hidden = true;
  }

  // Gives the fault, if there is one, or null if it was stopped or another took its place.
  async start(route, body, listeners) {
    this.stop();
    const control = (this.control = new AbortController());
    say(this.fault, null);
    this.bar.removeAttribute("value");
    // Work that takes only a moment does not make the page jump.
    const timer = setTimeout(() => this.control === control && (this.bar.hidden = this.stopButton.hidden = false), 400);
    const progress = ({ done, total }) => (this.bar.value = done / total);
    try {
      await ask(route, body, { signal: control.signal, hear: (message, payload) => ({ progress, ...listeners })[message.kind]?.(message, payload) });
      return "";
    } catch (error) {
      if (control.signal.aborted) return null;
      say(this.fault, error.message);
      return error.message;
    } finally {
      clearTimeout(timer);
      if (this.control === control) this.stop();
    }
  }
}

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

  showYear() {
    const { run, layer, risk, clock } = this;
    const { map } = this.page;
    Object.assign(byId("time"), { max: clock.times.length - 1, value: clock.at });
    if (!map.land) return;
    const frame = run && this.fits ? Math.min(clock.at, run.frames.length - 1) : -1;
    // While a run is still on its way to the year asked for, the map says which year it shows.
    byId("year").textContent = !run ? "" : frame < 0 || frame === clock.at ? clock.label : `${Number(run.times[frame].toFixed(2))}…`;
    byId("time").setAttribute("aria-valuetext", byId("year").textContent);
    const marks = (byId("layer").value !== "risk" && run?.fieldwork) || {};
    map.mark(marks.worked?.[frame], marks.find?.[frame]);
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
    const { worked, find } = (byId("layer").value !== "risk" && run?.fieldwork) || {};
    if (find) parts.push(swatch(land.colours.find, "a new find"));
    if (worked) parts.push(swatch("repeating-linear-gradient(135deg, var(--managed) 0 1px, white 1px 4px)", "being worked"));
    const thinned = land.stride > 1 ? [make("div", {}, `One row and column in every ${land.stride} is drawn.`)] : [];
    byId("key").replaceChildren(...parts, ...records.map(({ colour, name }) => swatch(colour, name)), ...thinned);
  }
}

// A list is left alone if it is as it should be, so that it does not close while it is being read.
function fill(select, options, chosen) {
  if (select.dataset.options !== JSON.stringify(options)) select.replaceChildren(...options.map(([value, words]) => make("option", { value }, words)));
  select.dataset.options = JSON.stringify(options);
  select.value = options.some(([value]) => value === chosen) ? chosen : options[0][0];
}

// The plans side by side, and the files to take away. Both ask the same question.
class Weighing {
  constructor(page) {
    Object.assign(this, { page, replicates: null });
    this.job = new Job(byId("weighing").querySelector("progress"), byId("stop-weighing"), byId("weighing-fault"));
    this.taking = new Job(byId("taking").querySelector("progress"), byId("stop-taking"), byId("taking-fault"));
    byId("compare").onclick = () => this.open();
    byId("species").onchange = byId("zone").onchange = () => this.weigh(this.replicates);
    byId("question").onsubmit = (event) => {
      event.preventDefault();
      this.weigh(Number(byId("replicates").value));
    };
    byId("stop-weighing").addEventListener("click", () => byId("weighed").prepend(make("p", { class: "warning" }, "Stopped. These figures are unfinished.")));
    byId("taking").onclose = () => this.taking.stop();
    byId("take").onclick = () => this.offer();
    for (const button of document.querySelectorAll("[data-take]")) button.onclick = () => this.take(button.dataset.take);
  }

  get asked() {
    const { work, form } = this.page;
    const zones = form.zones.filter((name) => work.plans.every((plan) => name in (plan.zones ?? {})));
    const zone = byId("zone").options.length > 1 ? byId("zone").value : zones[0];
    fill(byId("species"), form.species, byId("species").value);
    fill(byId("zone"), [["", "the whole map"], ...zones.map((name) => [name, name])], zone);
    const question = { species: byId("species").value, zone: byId("zone").value || null, replicates: this.replicates };
    return { plans: work.plans, current: work.current, question };
  }

  open() {
    byId("weighing").showModal();
    const { plans, question } = this.asked;
    // Many runs go on while the dialog is closed, unless a plan changes.
    if (![this.shown, this.job.control && this.asking].includes(JSON.stringify([plans, question]))) this.weigh(null);
  }

  table(outcome, rows, choice) {
    const columns = [[outcome, "value", "runs"], ["Died out", "lost", "lost_when"], [`Difference from the first${this.replicates ? ", and its 95% interval" : ""}`, "gain", "interval"], ["Cost a year", "yearly_cost"], ["Cost in all", "cost"], ["Cost for each animal", "cost_of_each"]].filter(
      ([, key]) => rows.some((row) => row[key]),
    );
    const line = (row) =>
      make("tr", { class: row.plan === choice ? "chosen" : "" }, make("th", { scope: "row" }, row.plan), ...columns.map(([, key, more]) => make("td", {}, row[key] ?? "", make("small", {}, row[more] ?? ""))));
    return make("table", {}, make("tr", {}, ...["Plan", ...columns.map(([name]) => name)].map((name) => make("th", { scope: "col" }, name))), ...rows.map(line));
  }

  async weigh(replicates) {
    Object.assign(this, { replicates, shown: null });
    const { asked } = this;
    const { watching } = this.page;
    const [holder, soFar] = [byId("weighed"), new Map()];
    const keys = asked.plans.map((plan) => JSON.stringify(plan));
    holder.replaceChildren();
    this.asking = JSON.stringify([asked.plans, asked.question]);
    const fault = await this.job.start("weigh", asked, {
      "so far": (row) => holder.replaceChildren(this.table(row.outcome, [...soFar.set(row.plan, row).values()])),
      weighed: ({ question, answer, certainty, outcome, rows, choice, charts, warnings }) => {
        const [cautions, gallery] = [make("div"), make("div", { class: "columns" })];
        watching.showWarnings(cautions, warnings.map((plain) => ({ plain })));
        holder.replaceChildren(
          make("h2", {}, question),
          make("p", {}, answer[0]),
          ...answer.slice(1).map((line) => make("p", { class: "lead" }, line)),
          this.table(replicates ? `${outcome}, on average` : outcome, rows, choice),
          make("p", {}, make("b", {}, "How sure is this? "), certainty.join(" ")),
          cautions,
          gallery,
        );
        const clock = new Clock(charts[0]?.times ?? [0]);
        const places = charts.map((data) => gallery.appendChild(make("div", {}, make("h3", {}, data.title))).appendChild(make("div")));
        charts.forEach((data, at) => new Chart(places[at], clock, data).draw());
        if (replicates) watching.risks.clear();
      },
      risk: (message, payload) => {
        watching.risks.set(keys[message.plan], { ...message, chances: floats(payload) });
        watching.showLayer();
        if (message.plan !== asked.current) return;
        const button = make("button", { type: "button", id: "show-risk" }, `Show the risk on the map, for “${asked.plans[asked.current].title}”`);
        button.onclick = () => {
          byId("weighing").close();
          watching.showLayer((watching.pickedLayer = "risk"));
        };
        holder.querySelector("table").after(make("p", {}, button));
      },
    });
    if (fault === "") this.shown = this.asking;
  }

  async offer() {
    byId("taking").showModal();
    const commands = await ask("commands", this.asked).catch((error) => say(byId("taking-fault"), error.message));
    for (const kind of ["result", "animation", "report"]) byId(`command-${kind}`).textContent = commands?.[kind] ?? "";
  }

  take(kind) {
    const file = ({ name }, payload) => {
      const href = URL.createObjectURL(new Blob([payload], { type: "application/octet-stream" }));
      make("a", { href, download: name }).click();
      setTimeout(() => URL.revokeObjectURL(href), 60000);
    };
    this.taking.start("take", { ...this.asked, kind }, { file });
  }
}

// Where to start: earlier work, an example, a scenario file, or files of the user's own.
class Starting {
  constructor(page) {
    this.page = page;
    byId("open").onclick = () => this.open();
    byId("start").oncancel = (event) => page.work || event.preventDefault();
    byId("files").onchange = (event) => this.attempt(() => this.upload([...event.target.files]));
    byId("uses").onsubmit = (event) => {
      event.preventDefault();
      this.attempt(() => this.use());
    };
    document.ondragover = (event) => event.preventDefault();
    document.ondrop = async (event) => {
      const files = [...event.dataTransfer.files];
      if (!files.length) return;
      event.preventDefault();
      if (!byId("start").open) await this.open();
      this.attempt(() => this.upload(files));
    };
  }

  async attempt(work) {
    say(byId("start-fault"), null);
    byId("start").setAttribute("aria-busy", true);
    await work().catch((error) => say(byId("start-fault"), error.message));
    byId("start").removeAttribute("aria-busy");
  }

  async open() {
    const { page } = this;
    byId("start").querySelector("[data-close]").hidden = !page.work;
    byId("uses").hidden = true;
    byId("limit").textContent = `Each may have up to ${page.mostBytes / 1e6} MB.`;
    byId("start").showModal();
    const list = (id, entries) => {
      byId(id).hidden = !entries.length;
      const buttons = entries.map(([name, words, small, work]) =>
        Object.assign(make("button", { type: "button", "data-name": name }, words, make("small", {}, small)), { onclick: () => this.attempt(work) }),
      );
      byId(id).querySelector(".list").replaceChildren(...buttons);
    };
    const opening = (name) => async () => page.begin({ plans: [(await ask("open", { name })).keys], current: 0 });
    await this.attempt(async () => {
      const { bundled, files, recent, models } = await ask("choices", {});
      const leading = ["stronghold", "grid-11x11", "britain-history", "island"];
      const rank = ([name]) => (leading.indexOf(name) + 1 || leading.length + 1);
      list("bundled", bundled.toSorted((one, other) => rank(one) - rank(other)).map(([name, title]) => [name, title, "", opening(name)]));
      list("saved", files.map((name) => [name, name, "", opening(name)]));
      list("recent", recent.map(({ visit, titles, saved }) => [visit, titles.join("; "), new Date(1000 * saved).toLocaleString(), () => page.resume(visit)]));
      fill(byId("model"), models.map((name) => [name, name]), "squirrelpox");
    });
  }

  async upload(files) {
    const large = files.find((file) => file.size > this.page.mostBytes);
    if (large) throw new Error(`${large.name}: it is over the ${this.page.mostBytes / 1e6} MB that the page takes. Cut it to your study area, or name it in a scenario file.`);
    // Files that are dropped one after another are gathered, until they are used.
    if (byId("uses").hidden) this.batch = token();
    try {
      for (const file of files) await ask(`upload?${new URLSearchParams({ batch: this.batch, name: file.name })}`, file);
      this.files = (await ask("uses", { batch: this.batch })).files;
    } catch (error) {
      byId("uses").hidden = true;
      throw error;
    } finally {
      byId("files").value = "";
    }
    const rows = this.files.map(({ name, uses }) => make("label", { class: "row" }, name, make("select", {}, ...uses.map(([value, words]) => make("option", { value }, words)))));
    byId("uses").firstElementChild.replaceChildren(...rows);
    byId("add-to").hidden = !this.page.work;
    byId("add-to").firstElementChild.checked = Boolean(this.page.work) && !this.files.some(({ uses }) => ["cover", "scenario"].includes(uses[0][0]));
    byId("uses").hidden = false;
  }

  async use() {
    const { page } = this;
    const selects = byId("uses").firstElementChild.querySelectorAll("select");
    const uses = Object.fromEntries(this.files.map(({ name }, at) => [name, selects[at].value]));
    const adding = byId("add-to").firstElementChild.checked;
    const { plans } = await ask("use", { keys: adding ? page.keys : null, model: byId("model").value, batch: this.batch, uses });
    if (!adding || Object.values(uses).includes("scenario")) return page.begin({ plans, current: 0, unchecked: true });
    byId("start").close();
    page.go({ ...page.withKeys(plans[0]), unchecked: true });
  }
}

// `work` is all that the user has made: the plans, each as its scenario's keys. It is never
// altered, only replaced, so undoing is going back to an earlier one.
class Page {
  constructor() {
    Object.assign(this, { work: null, undone: [], redone: [], turn: Promise.resolve(), waiting: null, edits: 0, keeping: Promise.resolve() });
    this.map = new MapView(byId("stage"), this);
    this.watching = new Watching(this);
    this.weighing = new Weighing(this);
    this.starting = new Starting(this);
    this.forms = ["plan-form", "editor-form"].map((id) => new Form(byId(id), (changes, complain) => this.change(changes, complain)));
    this.listen();
  }

  listen() {
    for (const button of document.querySelectorAll("[data-close]")) button.onclick = () => button.closest("dialog").close();
    for (const button of document.querySelectorAll("[data-tool]")) {
      button.onclick = () => {
        this.takeTool(this.map.tool === button.dataset.tool ? null : button.dataset.tool);
        byId("stage").focus();
      };
    }
    byId("zoom-in").onclick = () => this.map.zoom(1.5);
    byId("zoom-out").onclick = () => this.map.zoom(1 / 1.5);
    byId("zoom-fit").onclick = () => this.map.land && this.map.fit();
    byId("streets").onchange = () => this.viewed();
    byId("fold").onclick = () => this.unfold(!document.body.classList.contains("unfolded"));
    byId("undo").onclick = () => this.travel(this.undone, this.redone);
    byId("redo").onclick = () => this.travel(this.redone, this.undone);
    byId("delete").onclick = () => this.deleted();
    byId("close-editor").onclick = () => this.choose(null);
    byId("run").onclick = () => this.go({ ...this.work, unchecked: false }, false);
    byId("copy-plan").onclick = () =>
      this.inTurn(async () => {
        const { plans } = this.work;
        const title = plans.map((_, at) => `Plan ${at + 2}`).find((name) => !plans.some((plan) => plan.title === name)) ?? "Another plan";
        const { about, ...keys } = this.keys;
        await this.go({ ...this.work, plans: [...plans, { ...keys, title }], current: plans.length });
        document.querySelector("[data-key=title]").select();
      });
    byId("delete-plan").onclick = () => this.inTurn(() => this.go({ ...this.work, plans: this.work.plans.toSpliced(this.work.current, 1), current: 0 }));
    document.onkeydown = (event) => {
      if (document.querySelector("dialog[open]")) return;
      if (event.key === "Escape") this.map.tool ? this.takeTool(null) : this.choose(null);
      const isTyping = event.target.matches("input[type=text]");
      if (!(event.ctrlKey || event.metaKey) || isTyping || !"zy".includes(event.key.toLowerCase())) return;
      event.preventDefault();
      byId(event.shiftKey || event.key === "y" ? "redo" : "undo").click();
    };
  }

  get keys() {
    return this.work.plans[this.work.current];
  }

  withKeys(keys) {
    return { ...this.work, plans: this.work.plans.with(this.work.current, keys) };
  }

  async load() {
    // The tab's history outlives a reload, and unlike its storage is not barred inside a notebook.
    const visit = history.state;
    const { work, first, most_bytes } = await ask("begin", { visit });
    this.mostBytes = most_bytes;
    if (work) await this.begin(work, [visit, work.edits]);
    else if (first) await this.begin({ plans: [first], current: 0 });
    else await this.starting.open();
  }

  async resume(visit) {
    const { work } = await ask("begin", { visit });
    await this.begin(work, [visit, work.edits]);
  }

  // Each start is kept in a file of its own, so that two tabs never write to one.
  async begin(work, from = null) {
    Object.assign(this, { visit: token(), from, undone: [], redone: [], work: null, lastEdit: null });
    this.watching.forget();
    this.map.clear();
    byId("app").hidden = false;
    byId("start").close();
    await this.go(work, false);
  }

  // One edit at a time, each upon the last.
  inTurn(work) {
    return (this.turn = this.turn.then(work).catch((error) => say(byId("fault"), error.message)));
  }

  travel(from, to) {
    this.inTurn(async () => {
      // A value that was refused is the last thing done, though it changed nothing.
      if (this.isRefused && from === this.undone) return this.go(this.work, false);
      if (!from.length) return;
      to.push(this.work);
      this.lastEdit = null;
      await this.go(from.pop(), false);
    });
  }

  async go(work, canUndo = true, form = null, complain = null) {
    if (canUndo) Object.assign(this, { undone: [...this.undone.slice(-MOST_UNDONE), this.work], redone: [] });
    if (work.plans !== this.work?.plans) this.weighing.job.stop();
    Object.assign(this, { work, isRefused: false });
    this.keep();
    if (!form) this.forms.forEach((each) => each.clearFaults());
    const running = this.watching.start(this.keys, Boolean(work.unchecked));
    this.showPlans();
    this.form = form ?? (await ask("edit", { keys: this.keys, changes: [] }).catch(() => this)).form;
    if (this.form) this.showForms();
    running.then((fault) => fault !== null && this.work === work && this.showFault(fault, complain));
  }

  // It goes beside the control that it names or, if it is news, beside the one last changed.
  showFault(fault, complain) {
    const { words, about } = inUsersWords(fault, this.form);
    const suspects = complain && about.includes(this.lastEdit?.key) ? [this.lastEdit.key] : about;
    const [form, key] = suspects.flatMap((key) => this.forms.filter(({ controls }) => controls.has(key)).map((form) => [form, key])).at(-1) ?? [];
    this.complaint?.(null);
    this.complaint = form ? form.reveal(key) : fault && !this.fault ? complain : null;
    this.complaint?.(words);
    this.fault = fault;
    if (fault) say(byId("fault"), words);
  }

  // A zone is a place, and no part of a plan, so the plans that agree on their zones go on agreeing.
  async withZonesShared(keys, route, asked) {
    const isAlike = (plan) => JSON.stringify(plan.zones ?? {}) === JSON.stringify(this.keys.zones ?? {});
    const follow = async (plan) => (await ask(route, { ...asked, keys: plan }).catch(() => ({ keys: plan }))).keys;
    const isOfZones = asked.tool === "zone" || asked.changes?.[0].path[0] === "zones";
    const plans = this.work.plans.map((plan, at) => (at === this.work.current ? keys : isOfZones && isAlike(plan) ? follow(plan) : plan));
    return { ...this.work, plans: await Promise.all(plans) };
  }

  keep() {
    const { visit } = this;
    const edits = ++this.edits;
    this.keeping = this.keeping.then(async () => {
      if (edits !== this.edits) return;
      try {
        await ask("keep", { visit, work: { ...this.work, from: this.from, edits } });
        if (history.state !== visit) history.replaceState(visit, "");
        document.body.dataset.kept = edits;
      } catch (error) {
        say(byId("fault"), `Your last change could not be kept. ${error.message}`);
      }
    });
  }

  // Gives any fault. While a slider moves, only its latest value waits its turn.
  change(changes, complain = (fault) => say(byId("fault"), fault)) {
    const key = changes.map((each) => each.path.join(".")).join();
    const canMerge = changes.every((each) => "text" in each);
    if (canMerge && this.waiting?.key === key) return Object.assign(this.waiting, { changes }).outcome;
    const edit = (this.waiting = { key, changes });
    document.body.classList.add("stale");
    edit.outcome = this.inTurn(async () => {
      if (this.waiting === edit) this.waiting = null;
      try {
        const { keys, form } = await ask("edit", { keys: this.keys, changes: edit.changes });
        complain(null);
        const isSameDrag = canMerge && this.lastEdit?.key === key && performance.now() - this.lastEdit.time < 1000;
        this.lastEdit = { key, time: performance.now() };
        const [table, , part] = edit.changes[0].path;
        if (table === "zones" && part === "name") this.map.chosen = `zones.${edit.changes[0].value}`;
        await this.go(await this.withZonesShared(keys, "edit", { changes: edit.changes }), !isSameDrag, form, complain);
        return null;
      } catch (error) {
        complain(inUsersWords(error.message, this.form).words);
        this.isRefused = true;
        byId("undo").disabled = false;
        document.body.classList.toggle("stale", this.watching.isStale);
        return error.message;
      }
    });
    return edit.outcome;
  }

  showPlans() {
    const { plans, current } = this.work;
    const hadFocus = byId("plans").contains(document.activeElement);
    byId("plans").replaceChildren(
      ...plans.map((plan, at) =>
        Object.assign(make("button", { type: "button", "aria-pressed": at === current, title: plan.title ?? "" }, plan.title || `Plan ${at + 1}`), {
          onclick: () => this.inTurn(() => this.go({ ...this.work, current: at }, false)),
        }),
      ),
    );
    if (hadFocus) byId("plans").children[current].focus();
    document.title = `${this.keys.title || "Plan"} – gridsim`;
    byId("copy-plan").disabled = plans.length >= MOST_PLANS;
    byId("delete-plan").hidden = plans.length < 2;
    byId("undo").disabled = !this.undone.length;
    byId("redo").disabled = !this.redone.length;
  }

  showForms() {
    const { first, sections, items, can_cull } = this.form;
    const name = { path: ["title"], label: "Name of this plan", help: "It is shown in comparisons and reports.", kind: "words", text: this.keys.title ?? "", usual: "" };
    const buttons = items.map(({ path, kind, name }) =>
      Object.assign(make("button", { type: "button", id: `item:${path.join(".")}`, "data-item": path.join(".") }, name, make("small", {}, kind)), {
        onclick: () => {
          this.choose(path);
          byId("editor").querySelector("input, select").focus();
        },
      }),
    );
    const drawn = { title: "On the map", open: items.length < 12, controls: [], mark: items.map(({ path, name }) => [path, name]), extra: [make("div", { class: "list" }, ...buttons)] };
    const [classes, others] = [true, false].map((wanted) => sections.filter(({ controls }) => (controls[0]?.path[1] === "classes") === wanted));
    const leading = classes.map((section) => ({ ...section, open: Boolean(this.work.unchecked) }));
    this.forms[0].show([{ controls: [name] }, ...leading, { controls: first }, ...(items.length ? [drawn] : []), ...others]);
    document.querySelector("[data-tool=cull]").hidden = !can_cull;
    this.map.names = Object.fromEntries(items.map(({ path, name }) => [path.join("."), name]));
    const item = items.find(({ path }) => path.join(".") === this.map.chosen);
    if (!item) this.map.chosen = null;
    byId("editor").hidden = !item;
    byId("editor-name").textContent = item?.name ?? "";
    const [folded, plain] = [true, false].map((wanted) => item?.controls.filter((each) => Boolean(each.folded) === wanted) ?? []);
    this.forms[1].show([{ controls: plain }, { title: "More", controls: folded }]);
    this.map.draw();
    this.showTileSize();
    this.hint();
  }

  // Unless it is set, it is that of the map's file, which only a run reads.
  showTileSize() {
    document.querySelector("[data-key='landscape.resolution']")?.setAttribute("placeholder", this.map.land?.metres ?? "");
  }

  hint() {
    const { tool, shape, chosen } = this.map;
    const ofShape = chosen?.startsWith("survey") ? HINTS.looking : shape?.points ? HINTS.chosen : HINTS.none;
    byId("hint").textContent = tool ? (HINTS[tool] ?? HINTS.area) : ofShape;
  }

  unfold(unfolded) {
    document.body.classList.toggle("unfolded", unfolded);
    byId("fold").setAttribute("aria-expanded", unfolded);
  }

  takeTool(tool) {
    this.map.take(tool);
    for (const button of document.querySelectorAll("[data-tool]")) button.setAttribute("aria-pressed", button.dataset.tool === tool);
    this.hint();
  }

  choose(path) {
    if (!this.form) return;
    this.map.chosen = path?.join(".") ?? null;
    this.showForms();
    if (path) byId("controls").scrollTop = 0;
    if (path) this.unfold(true);
    this.watching.listPlaces(path?.[0] === "zones" ? this.map.chosen : !path && this.map.tile ? "tile" : undefined);
  }

  drawn(tool, shape) {
    this.takeTool(null);
    this.inTurn(async () => {
      const { keys, form, path } = await ask("draw", { keys: this.keys, tool, shape });
      await this.go(await this.withZonesShared(keys, "draw", { tool, shape }), true, form);
      this.choose(path);
    });
  }

  moved(shape) {
    const value = this.map.asKeys(shape.form, shape.points);
    const changes = shape.key ? [{ path: shape.key.split("."), value }] : ["x", "y"].map((axis, at) => ({ path: [...shape.path, axis], value: value[at] }));
    this.choose(shape.path);
    this.change(changes);
  }

  async deleted() {
    const path = this.form.items.find((item) => item.path.join(".") === this.map.chosen).path;
    this.map.chosen = null;
    if (await this.change([{ path, value: null }])) this.choose(path);
    byId("stage").focus();
  }

  // The view has moved. The street map is fetched only while it is asked for.
  viewed() {
    const { map } = this;
    clearTimeout(this.viewTimer);
    const isWanted = byId("streets").checked && map.land?.crs;
    byId("credit").hidden = !isWanted;
    if (!isWanted) {
      if (map.streets.length) Object.assign(map, { streets: [] }).drawTiles();
      return;
    }
    this.viewTimer = setTimeout(async () => {
      const { x, y, scale } = map.view;
      const view = map.asKeys("box", [[x, y], [x + map.stage.clientWidth / scale, y + map.stage.clientHeight / scale]]);
      const { tiles } = await ask("streets", { crs: map.land.crs, view, pixels: map.stage.clientWidth }).catch(() => ({ tiles: [] }));
      if (!byId("streets").checked) return;
      const onerror = () => (byId("hint").textContent = "The street map could not be fetched. Is this computer online?");
      map.streets = tiles.map(({ address, corners }) => ({ corners, image: Object.assign(new Image(), { onload: () => map.drawTiles(), onerror, src: address }) }));
    }, 250);
  }
}

const page = new Page();
page.load().catch((error) => document.body.prepend(make("p", { class: "fault" }, error.message)));
