"""The tables of a scenario that say how it is run: [run], [extinction] and [outputs]."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from gridsim.model import Model
from gridsim.schema import AnyCase, NonNegative, Number, Positive, Table, TextOrList, Whole

# Times are told apart to 1e-9 years, which floats allow up to here.
Time = Annotated[Number, Field(ge=-1e6, le=1e6)]
Period = Annotated[Positive, Field(ge=1e-6, le=1e6)]
Count = Annotated[NonNegative, Field(le=1e15)]

FIXED_STEP_METHODS = ("euler", "midpoint", "rk4")


class Run(Table):
    start: Time = Field(
        default=0.0,
        description="The year in which the run starts. All other times are on this clock.",
    )
    duration: Period = Field(default=100.0, description="The length of the run, in years.")
    save_every: Period = Field(
        default=1.0,
        description="Years between saved frames; the last is at the end. It never changes the run "
        "itself.",
    )
    method: Annotated[Literal["adaptive", "rkf45", "euler", "midpoint", "rk4"], AnyCase] = Field(
        default="adaptive",
        description="How the equations are integrated. The default suits all real work; rkf45 and "
        "the fixed-step euler, midpoint and rk4 are for teaching.",
    )
    step: Period | None = Field(
        default=None,
        description="The time step in years, which euler, midpoint and rk4 need and the other "
        "methods refuse.",
    )
    tolerance: Annotated[Number, Field(ge=1e-13, le=1e-2)] | None = Field(
        default=None,
        description="The relative error allowed in each step of adaptive or rkf45. By default, "
        "3e-6 with dispersal and 3e-9 without, or a tenth of that for rkf45.",
    )
    refresh: Period | None = Field(
        default=None,
        description="A fixed number of years between refreshes of the neighbourhoods. By default "
        "they are refreshed as often as the run's numbers need.",
    )
    max_refresh: Period | None = Field(
        default=None,
        description="In place of refresh: the most years between refreshes, which still come "
        "sooner when needed. By default it is chosen to suit the model's rates.",
    )
    stochastic: bool = Field(
        default=False,
        description="True to follow whole animals, with births, deaths and moves left to chance.",
    )
    leaping: bool = Field(
        default=True,
        description="In a stochastic run, False takes every event singly, however many animals a "
        "tile holds. By default, crowded tiles take many at once.",
    )
    seed: Whole | None = Field(
        default=None,
        description="The seed of anything left to chance. By default one is chosen, and kept "
        "in the result.",
    )
    replicate: Whole = Field(
        default=0,
        description="Which of the independent stochastic runs with this seed to make, from 0.",
    )
    stop_at_extinction: str | None = Field(
        default=None, description="A species. The run ends at the first check after its extinction."
    )
    tally: TextOrList = Field(
        default=[],
        description="The flows to add up over the run, by name. A new list compiles a new kernel.",
    )
    tally_maps: TextOrList = Field(
        default=[],
        description="Flows to add up in each tile, and to keep as a map in every frame. The rise "
        "from one frame to the next is their incidence.",
    )
    precision: Annotated[Literal["float32", "float64"], AnyCase] = Field(
        default="float32",
        description="The precision of the stored maps. With float32, a large map's equations are "
        "partly stepped in float32 too, within the same tolerance.",
    )
    checkpoint_seconds: NonNegative = Field(
        default=10.0,
        description="Seconds of real time between the checkpoints from which an interrupted run "
        "resumes. They come less often if saving would take over 5% of the time.",
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.method in FIXED_STEP_METHODS and self.step is None:
            raise ValueError(f"the method '{self.method}' needs run.step, in years. Add it.")
        if self.method not in FIXED_STEP_METHODS and self.step is not None:
            raise ValueError(
                f"the method '{self.method}' chooses its own steps. Drop run.step, or set "
                "run.method to euler, midpoint or rk4."
            )
        if self.refresh and self.max_refresh:
            raise ValueError("give refresh or max_refresh, and not both.")
        if self.stochastic and self.method != "adaptive":
            raise ValueError("a stochastic run integrates no equations. Drop run.method.")
        return self


class Extinction(Table):
    threshold: Annotated[Count, Field(gt=0)] = Field(
        default=1.0, description="A species is extinct when it first falls below this many animals."
    )
    tile_threshold: Annotated[Count, Field(gt=0)] | None = Field(
        default=None,
        description="The number of animals at which a tile counts as occupied, for its arrival "
        "and extinction times and the occupied area. By default, threshold.",
    )
    count: dict[str, TextOrList] = Field(
        default={},
        description="The compartments that count towards the thresholds, by species, as in red = "
        '["S_R"] or wolf = "adult_female". By default, all of them.',
    )

    def counted(self, group: str, model: Model) -> list[str]:
        named = self.count.get(group, model.groups[group])
        return list(dict.fromkeys(each for name in named for each in model.members(name)))


class Outputs(Table):
    animation: bool = Field(
        default=False,
        description="True to have the command gridsim run write a GIF beside the result.",
    )
    plot: bool = Field(
        default=False,
        description="True to have the command gridsim run write a PNG figure beside the result.",
    )
    report: bool = Field(
        default=False,
        description="True to have the command gridsim run write an HTML page beside the result.",
    )
