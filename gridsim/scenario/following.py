"""Maps that follow time. Each frame holds from its own time until the next."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeVar

import numpy as np

from gridsim.errors import InputError, blame, collecting_warnings
from gridsim.landscape import Layer
from gridsim.landscape.readers.cf import FOLLOW
from gridsim.landscape.readers.layers import frames_of
from gridsim.wording import year

MAX_FRAMES = 100_000
# Up to so many numbers in all, the frames stay in memory and go into the result.
MOST_KEPT = 4_000_000
_DECIMALS = 9
_SLACK = 1e-3  # years, as times in float32 are rough

Source = TypeVar("Source")


def layers_in(source: object) -> list[Layer]:
    return [
        each
        for each in (source if isinstance(source, list) else [source])
        if isinstance(each, Layer)
    ]


def follows_time(source: object) -> bool:
    return any(each.time == FOLLOW for each in layers_in(source))


def at_time(frame: object) -> str:
    return f"at time {next(each.time for each in layers_in(frame) if each.time is not None)}"


def frames_needed(
    key: str, source: Source, folder: Path, start: float, duration: float
) -> list[tuple[float, Source]]:
    """Those in force during a run: the years into it at which each begins, and its own source."""
    if not follows_time(source):
        return [(0.0, source)]
    with blame(key):
        own = [_covering(each, folder, start, duration) for each in layers_in(source)]
    times = np.unique(np.concatenate([begin for begin, _ in own]))
    if len(times) > MAX_FRAMES:
        raise InputError(
            f"{key}: it has {len(times):,} frames within the run, and the limit is {MAX_FRAMES:,}. "
            "Take their monthly or yearly means."
        )
    found = []
    for time in times.tolist():
        layers = [each[begin.searchsorted(time, "right") - 1] for begin, each in own]
        found.append((time, layers if isinstance(source, list) else layers[0]))
    return found  # type: ignore[return-value]


def _covering(
    layer: Layer, folder: Path, start: float, duration: float
) -> tuple[np.ndarray, list[Layer]]:
    if layer.time != FOLLOW:
        return np.zeros(1), [layer]
    years, labels, until = frames_of(layer, folder)
    if years[0] > start + _SLACK or until < start + duration - _SLACK:
        raise InputError(
            f"{layer.file or 'the DataArray'}: its frames cover the years {year(years[0], 3)} to "
            f"{year(until, 3)}, but the run is from {year(start, 3)} to "
            f"{year(start + duration, 3)}. Each frame holds from its own time until the next. "
            "Change run.start and run.duration, or add frames."
        )
    begin = (years - start).round(_DECIMALS)
    first, last = begin.searchsorted([1e-6, round(duration, _DECIMALS)], "right")
    first, last = max(first, 1), max(last, 1)
    layers = [layer.model_copy(update={"time": each}) for each in labels[first - 1 : last]]
    return np.append(0.0, begin[first:last]), layers


class Following:
    """One map's frames, on the grid. Each is checked as it is first read, one at a time.

    A large map's frames are then read again as the run comes to them.
    """

    def __init__(
        self, frames: Sequence[tuple[float, object]], read: Callable[[object], np.ndarray]
    ) -> None:
        self.times = np.array([time for time, _ in frames])
        self._sources, self._read = [source for _, source in frames], read
        self.first = read(self._sources[0])
        has_files = all(each.file for each in layers_in(self._sources[0]) if each.time is not None)
        is_kept = self.first.size * len(frames) <= MOST_KEPT or not has_files
        self.kept = np.empty((len(frames), *self.first.shape)) if is_kept else None
        self.gaps, extremes = np.zeros(self.first.shape, bool), []
        for at in range(len(frames)):
            frame = self._frame(at) if at else self.first
            self.gaps |= np.isnan(frame)
            faintest = np.min(abs(frame), where=abs(frame) > 0, initial=np.inf)
            extremes += [np.nanmin(frame), np.nanmax(frame), faintest]
            if self.kept is not None:
                self.kept[at] = frame
        self.extremes = np.unique([each for each in extremes if each < np.inf])
        if is_kept:
            self._sources = []
            del self._read

    def frame_at(self, elapsed: float) -> int:
        return max(int(self.times.searchsorted(elapsed, "right")) - 1, 0)

    def __getitem__(self, at: int) -> np.ndarray:
        return self._frame(at) if self.kept is None else self.kept[at]

    def _frame(self, at: int) -> np.ndarray:
        with collecting_warnings():  # The first frame gave them.
            return self._read(self._sources[at])
