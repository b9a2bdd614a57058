"""Writing GIF and MP4 files a frame at a time."""

import os
import struct
import subprocess
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import chain, pairwise
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from gridsim.errors import InputError
from gridsim.files.output import NO_ROOM, PathLike

# Takes the path, RGBA frames, frames a second, and colours that later frames may bring.
Encoder = Callable[[Path, Iterator[np.ndarray], float, np.ndarray], None]

_UNCHANGED = 255  # the transparent entry of a GIF's palette
_LAST_FRAME_MS = 1500
_EXACT_COLOURS = 12  # the commonest of the first frame, so that backgrounds do not shift
_PALETTE_BYTES = 256 * 3
_HAS_256_COLOURS, _OVER_THE_LAST = 0xF7, 0b101  # flags, of a file and of a frame
_LOOP_FOR_EVER = b"!\xff\x0bNETSCAPE2.0\x03\x01\0\0\0"
_AT_ONCE = 256  # new colours to match


def choose_encoder(output: PathLike) -> tuple[Encoder, int]:
    """The encoder for a file's suffix, and the dots per inch that suit it."""
    suffix = Path(output).suffix.lower()
    if suffix == ".gif":
        return _write_gif, 100
    if suffix != ".mp4":
        raise InputError(f"{output}: an animation's name must end in .gif or .mp4.")
    _find_ffmpeg()
    return _write_mp4, 150


class _Palette:
    """One set of colours for all frames, so that none flickers."""

    def __init__(self, first: np.ndarray, expected: np.ndarray) -> None:
        codes, counts = np.unique(_codes(first), return_counts=True)
        flat = _colours(codes[np.argsort(-counts)[:_EXACT_COLOURS]])
        varied = np.concatenate([_colours(codes), expected])
        reduced = Image.fromarray(varied[None]).quantize(_UNCHANGED - len(flat), kmeans=1)
        rest = np.array(reduced.getpalette(), np.uint8).reshape(-1, 3)[: _UNCHANGED - len(flat)]
        self.colours = np.concatenate([flat, rest])
        self._known = np.full(2**24, _UNCHANGED, np.uint8)

    def indices(self, codes: np.ndarray) -> np.ndarray:
        found = self._known.take(codes)
        if (is_new := found == _UNCHANGED).any():
            new, known = np.unique(codes[is_new]), self.colours.astype(np.float32)
            for part in np.split(new, range(_AT_ONCE, len(new), _AT_ONCE)):
                distances = (known**2).sum(axis=1) - 2 * (
                    _colours(part) @ known.T
                )  # less a constant
                self._known[part] = distances.argmin(axis=1)
            found = self._known.take(codes)
        return found


def _codes(frame: np.ndarray) -> np.ndarray:
    """Each RGBA pixel as one number, without its alpha."""
    return frame.view("<u4")[..., 0] & 0xFFFFFF


def _colours(codes: np.ndarray) -> np.ndarray:
    return codes.astype("<u4").view(np.uint8).reshape(-1, 4)[:, :3]


def _write_gif(path: Path, frames: Iterator[np.ndarray], fps: float, colours: np.ndarray) -> None:
    """Pillow's own writer would hold every frame. The blocks are those of GIF89a."""
    first = next(frames)
    palette, (height, width) = _Palette(first, colours), first.shape[:2]
    with path.open("wb") as file:
        file.write(b"GIF89a" + struct.pack("<HHBBB", width, height, _HAS_256_COLOURS, 0, 0))
        file.write(palette.colours.tobytes().ljust(_PALETTE_BYTES, b"\0") + _LOOP_FOR_EVER)
        changes = map(_compressed, _changes(chain([first], frames), palette))
        for data, following in pairwise(chain(changes, [b""])):
            hundredths = int((1000 / fps + (0 if following else _LAST_FRAME_MS)) / 10)
            file.write(
                b"!\xf9\x04" + struct.pack("<BHBB", _OVER_THE_LAST, hundredths, _UNCHANGED, 0)
            )
            file.write(b"," + struct.pack("<HHHHBB", 0, 0, width, height, 0, 8))
            for at in range(0, len(data) + 255, 255):  # An empty block ends them.
                file.write(bytes([len(block := data[at : at + 255])]) + block)
        file.write(b";")


def _changes(frames: Iterator[np.ndarray], palette: _Palette) -> Iterator[np.ndarray]:
    """Each is transparent wherever the frame before will do."""
    last = shown = None
    for frame in frames:
        pixels = frame.view("<u4").ravel()
        if last is None or shown is None:
            last, shown = ~pixels, np.full(len(pixels), _UNCHANGED, np.uint8)
        moved = np.flatnonzero(pixels != last)
        last[moved] = new = pixels[moved]
        indices, changes = palette.indices(new & 0xFFFFFF), np.full_like(shown, _UNCHANGED)
        changes[moved] = np.where(indices == shown[moved], _UNCHANGED, indices)
        shown[moved] = indices
        yield changes


def _compressed(pixels: np.ndarray) -> bytes:
    from gridsim.engine.codegen.cache import load_kernel
    from gridsim.engine.codegen.source import template
    from gridsim.engine.kernels.lzw import CODES, SLOTS

    out = np.empty(2 * len(pixels) + 8, np.uint8)
    call = pixels, _UNCHANGED, np.empty(SLOTS, np.int64), np.empty(CODES, np.int64), out
    kernel: Callable[..., Any] = load_kernel(template("lzw"), call, "the compression of GIFs")
    return out[: kernel(*call)].tobytes()


def _find_ffmpeg() -> str:
    try:
        import imageio_ffmpeg

        program = str(imageio_ffmpeg.get_ffmpeg_exe())
        listed = subprocess.run([program, "-encoders"], capture_output=True, check=False).stdout
    except (ImportError, OSError, RuntimeError):
        listed = b""
    if b"libx264" not in listed:
        raise InputError(
            "MP4 needs ffmpeg with libx264, and none was found. Run: pip install --force-reinstall "
            "imageio-ffmpeg. Or write a .gif, which needs no other program."
        )
    return program


def _write_mp4(path: Path, frames: Iterator[np.ndarray], fps: float, _: np.ndarray) -> None:
    first = next(frames)
    height, width = first.shape[:2]
    # Players need even sides and yuv420p.
    options = (
        f"-loglevel error -f rawvideo -pix_fmt rgba -s {width}x{height} -r {fps} -i - "
        "-vf pad=ceil(iw/2)*2:ceil(ih/2)*2:color=white -c:v libx264 -preset veryfast -crf 18 "
        "-pix_fmt yuv420p -movflags +faststart -y"
    )
    command = [_find_ffmpeg(), *options.split(), str(path.resolve())]
    # Its log comes by a pipe, which a full disk cannot silence, and which a thread keeps drained.
    # With Python's signal settings it logs a limit on file size, and is not killed by it.
    pipe = subprocess.PIPE
    process = subprocess.Popen(command, stdin=pipe, stderr=pipe, restore_signals=False)
    assert process.stdin is not None and process.stderr is not None
    with process.stderr, ThreadPoolExecutor(1) as reader:
        log = reader.submit(process.stderr.read)
        try:
            # A broken pipe means that ffmpeg has stopped, and its log says why.
            with suppress(BrokenPipeError), process.stdin:
                for frame in chain([first], frames):
                    process.stdin.write(frame.tobytes())
        finally:
            process.wait()
        errors = log.result().decode(errors="replace").strip()
    for code in NO_ROOM:
        if os.strerror(code) in errors:
            raise OSError(code, os.strerror(code))
    # Older versions exit with 0 even if the end of the file could not be written.
    if errors or process.returncode:
        reason = errors[-300:] or f"exit status {process.returncode}"
        raise OSError(f"ffmpeg stopped: {reason}")
