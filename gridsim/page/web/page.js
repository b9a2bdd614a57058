"use strict";

const MOST_PLANS = 8;
const MOST_UNDONE = 200;
const HINTS = {
  none: "Drag to move the map, and scroll to zoom. Click a tile for its history, or the edge of a shape to edit it. By keyboard, use the arrow keys and + and −.",
  chosen: "Drag the shape or its corners, or move it with the arrow keys. Its years and other values are in the controls.",
  looking: "A survey only looks. To act on its finds, draw some culling or a removal, and choose this survey under “Only after a find by”.",
  release: "Click where the animals arrive. By keyboard, move with the arrow keys and press Enter.",
  link: "Click one end and then the other. By keyboard, move with the arrow keys and press Space at each end.",
  barrier: "Drag a line, or click along it and double-click at its end. By keyboard, press Space at each point and then Enter.",
  area: "Drag a box, or click each corner and double-click at the last. By keyboard, press Space at each corner and then Enter.",
};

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
