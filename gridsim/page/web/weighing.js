"use strict";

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
