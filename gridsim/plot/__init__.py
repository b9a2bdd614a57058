"""Pictures of results: figures, animations and a one-file report.

Each figure function draws on the `ax` or `figure` given, or else on a new figure, and returns the
figure. None of them uses pyplot.
"""

from gridsim.plot.animation import animate
from gridsim.plot.choosing import overview
from gridsim.plot.curves import extinction_probability, fit, series
from gridsim.plot.event_maps import arrival_map, extinction_map
from gridsim.plot.maps import snapshots, still_map
from gridsim.plot.page import report
from gridsim.plot.phase import phase_plane
from gridsim.plot.plans import comparison
from gridsim.plot.saving import check_picture as check_picture
from gridsim.plot.saving import save
from gridsim.plot.studies import sensitivity, sweep

__all__ = [
    "animate",
    "arrival_map",
    "comparison",
    "extinction_map",
    "extinction_probability",
    "fit",
    "overview",
    "phase_plane",
    "report",
    "save",
    "sensitivity",
    "series",
    "snapshots",
    "still_map",
    "sweep",
]
