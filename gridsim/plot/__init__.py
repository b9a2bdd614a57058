"""Pictures of results: figures, animations and a one-file report.

Each figure function draws on the `ax` or `figure` given, or else on a new figure, and returns the
figure. None of them uses pyplot.
"""

from gridsim.plot.best_view import overview
from gridsim.plot.charts.chances import extinction_probability
from gridsim.plot.charts.comparison import comparison
from gridsim.plot.charts.curves import series
from gridsim.plot.charts.fitted import fit
from gridsim.plot.charts.phase import phase_plane
from gridsim.plot.charts.plans import optimisation
from gridsim.plot.charts.sensitivity import sensitivity
from gridsim.plot.charts.sweeps import sweep
from gridsim.plot.figures import check_picture as check_picture
from gridsim.plot.figures import save
from gridsim.plot.forecasts import forecast
from gridsim.plot.maps.animation import animate
from gridsim.plot.maps.inputs import scenario_map
from gridsim.plot.maps.risks import removal_map, risk_map
from gridsim.plot.maps.scores import score
from gridsim.plot.maps.stills import snapshots, still_map
from gridsim.plot.maps.time_maps import arrival_map, extinction_map
from gridsim.plot.reports.page import report

__all__ = [
    "animate",
    "arrival_map",
    "comparison",
    "extinction_map",
    "extinction_probability",
    "fit",
    "forecast",
    "optimisation",
    "overview",
    "phase_plane",
    "removal_map",
    "report",
    "risk_map",
    "save",
    "scenario_map",
    "score",
    "sensitivity",
    "series",
    "snapshots",
    "still_map",
    "sweep",
]
