"""The page's plans side by side, and the files that it gives to take away."""

import io
import re
import shlex
import tempfile
import threading
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import tomli_w
import xarray as xr
from matplotlib.colors import to_rgb

from gridsim import plot
from gridsim.analysis.brief import Brief, plainly
from gridsim.analysis.outcome_table import OutcomeTable
from gridsim.errors import InputError, noting_warnings
from gridsim.loading import load_scenario
from gridsim.page.folder import Folder, renamed, with_companions
from gridsim.page.land import Land
from gridsim.page.watching import Send
from gridsim.plot.maps.risks import KEPT, LEAST_CHANCE, NEVER_THERE, RISK, risk_of, spreads
from gridsim.plot.reports.chart_data import charts_data
from gridsim.plot.reports.page import require_few
from gridsim.results.measures import Measure
from gridsim.results.variables import OCCUPANCY
from gridsim.scenario import Scenario, resolve
from gridsim.scenario.resolve import inputs_of
from gridsim.schema import Keys
from gridsim.simulate import run, run_setup
from gridsim.study.comparison import focus_of
from gridsim.study.plans import by_name, warnings_in, with_same_luck
from gridsim.study.runner.batch import BatchResult
from gridsim.study.runner.dispatch import open_pool, run_members
from gridsim.study.runner.members import Members
from gridsim.study.sweep import gathered, members_for
from gridsim.wording import capitalised, count

MOST_REPLICATES = 10_000
_drawing = threading.Lock()  # Matplotlib's settings are shared by all threads.


def _results(
    scenarios: Sequence[Scenario], question: Keys, send: Send, maps: bool = False
) -> tuple[dict[str, xr.Dataset], Measure]:
    """As `gridsim compare` and `gridsim report` would run them."""
    replicates = question.get("replicates")
    if replicates is not None and replicates not in range(2, MOST_REPLICATES + 1):
        raise InputError(f"Give a whole number of runs, from 2 to {MOST_REPLICATES:,}.")
    require_few(len(scenarios))
    plans = with_same_luck(by_name([load_scenario(each) for each in scenarios]), replicates)
    focus = focus_of(plans, question.get("species"), question.get("zone"), None, replicates)
    if replicates is None:
        return {name: run_setup(resolve(each), maps=maps) for name, each in plans.items()}, focus
    results = {}
    with open_pool({}) as pool:
        for name, plan in plans.items():
            members = members_for(
                plan.with_values({"run.stop_at_extinction": None}), {}, replicates, False
            )
            batches = _reporting(name, members, run_members(members, pool), focus, send)
            results[name] = gathered(members, {}, replicates, batches)
    return results, focus


def _reporting(
    plan: str,
    members: Members,
    batches: Iterator[tuple[np.ndarray, BatchResult]],
    focus: Measure,
    send: Send,
) -> Iterator[tuple[np.ndarray, BatchResult]]:
    """Tells the page how the runs that have finished came out."""
    values: list[float] = []
    for indices, result in batches:
        if result.values:
            values += np.delete(
                focus.of_batch(result.values, members.setup), [*result.failures]
            ).tolist()
        if values:
            spread = f"{count(min(values))} to {count(max(values))} in {len(values):,} runs so far"
            send(
                "so far",
                plan=plan,
                value=count(float(np.mean(values))),
                runs=spread,
                outcome=capitalised(focus.label()),
            )
        yield indices, result


def weigh(folder: Folder, scenarios: Sequence[Scenario], question: Keys, send: Send) -> None:
    with folder.reading(*scenarios), noting_warnings(alone=True):
        results, focus = _results(scenarios, question, send)
        table = OutcomeTable(results, focus)
        brief = Brief(table)
        send(
            "weighed",
            question=brief.question,
            answer=[brief.today, *brief.answer()],
            certainty=brief.certainty(),
            outcome=capitalised(table.label(focus)),
            rows=[row._asdict() for row in brief.rows()],
            choice=brief.choice,
            charts=[each for each in charts_data(results, focus, focus.subject) if each["leads"]],
            warnings=[plainly(each) or each for each in (*table.cautions(), *warnings_in(results))],
        )
        for at, (scenario, result) in enumerate(zip(scenarios, results.values(), strict=True)):
            if OCCUPANCY.of(focus.subject) in result:
                _send_risk(at, Land(scenario, inputs_of(scenario)), result, focus.subject, send)


def _send_risk(plan: int, land: Land, ensemble: xr.Dataset, species: str, send: Send) -> None:
    arriving = spreads(ensemble, species)
    chance, label = risk_of(ensemble, species, arriving)
    ramp = np.rint(255 * RISK(np.linspace(0, 1, 64))[:, :3]).astype(int).ravel().tolist()
    safe, never = (np.rint(255 * np.array(to_rgb(each))).tolist() for each in (KEPT, NEVER_THERE))
    others = {} if arriving else {"safe": safe, "never": never}
    payload = chance.ravel()[land.cells].astype("<f4").tobytes()
    send("risk", payload, plan=plan, label=label, table=ramp, least=LEAST_CHANCE, **others)


def file_name(title: str) -> str:
    return re.sub(r"\W+", "-", title.lower()).strip("-")[:50].strip("-") or "plan"


def _names(scenarios: Sequence[Scenario]) -> list[str]:
    names = [file_name(each.name) for each in scenarios]
    return [name if names.count(name) == 1 else f"{name}-{at + 1}" for at, name in enumerate(names)]


def commands(scenarios: Sequence[Scenario], current: int, question: Keys) -> Keys:
    """Those that make the same files, once the scenarios are saved."""
    names = _names(scenarios)
    own, every = names[current], [f"{name}.toml" for name in names]
    asked = [
        word
        for key in ("species", "zone", "replicates")
        if question.get(key)
        for word in (f"--{key}", str(question[key]))
    ]
    lines = {
        "result": ["run", f"{own}.toml", "-o", f"{own}.nc"],
        "animation": ["animate", f"{own}.nc", "-o", f"{own}.gif"],
        "report": ["report", *every, *asked, "-o", "report.html"],
    }
    return {kind: shlex.join(["gridsim", *words]) for kind, words in lines.items()}


def take_away(folder: Folder, scenarios: Sequence[Scenario], asked: Keys, send: Send) -> None:
    """The browser saves it, so nothing in the working folder is replaced."""
    kind, names = asked["kind"], _names(scenarios)
    scenario, name = scenarios[asked["current"]], names[asked["current"]]
    if kind in ("scenario", "scenarios"):
        chosen = (
            {name: scenario} if kind == "scenario" else dict(zip(names, scenarios, strict=True))
        )
        name, data = _saved(folder, chosen)
        send("file", data, name=name)
        return
    with (
        tempfile.TemporaryDirectory(dir=folder.scratch(), ignore_cleanup_errors=True) as scratch,
        folder.reading(*scenarios),
        noting_warnings(alone=True),
    ):
        path = Path(scratch, f"{name}.nc")
        if kind == "report":
            results, _ = _results(scenarios, asked["question"], send, maps=len(scenarios) == 1)
            titled = [each.assign_attrs(title=title) for title, each in results.items()]
            question = {key: asked["question"].get(key) for key in ("species", "zone")}
            with _drawing:
                path = plot.report(titled, Path(scratch, "report.html"), **question)
        else:
            with run(scenario, path) as result:
                if kind == "animation":
                    with _drawing:
                        path = plot.animate(result, path.with_suffix(".gif"))
        send("file", path.read_bytes(), name=path.name)


def _saved(folder: Folder, scenarios: dict[str, Scenario]) -> tuple[str, bytes]:
    """One scenario file or, if there are more files than that, a zip of them all."""
    files: dict[str, bytes] = {f"{name}.toml": b"" for name in scenarios}
    places: dict[Path, str] = {}
    for name, scenario in scenarios.items():
        keys = folder.keys(scenario)
        used = folder.files_of(scenario, keys)
        for path in [each for each in used.values() if each not in places]:
            parts = with_companions(path)
            prefix = f"{len(places)}-" * any(each.name in files for each in parts)
            files |= {prefix + each.name: folder.inside(each).read_bytes() for each in parts}
            places[path] = prefix + path.name
        keys = renamed(keys, {old: places[path] for old, path in used.items()})
        files[f"{name}.toml"] = tomli_w.dumps(keys, multiline_strings=True).encode()
    if len(files) == 1:
        return files.popitem()
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return f"{next(iter(scenarios)) if len(scenarios) == 1 else 'plans'}.zip", packed.getvalue()
