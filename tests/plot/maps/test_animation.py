import imageio_ffmpeg
import numpy as np
import pytest
from PIL import Image, ImageSequence

import gridsim
from gridsim import InputError, plot
from gridsim.plot.maps.encoders import choose_encoder
from gridsim.plot.maps.layers import Layer


def frames_of(path):
    with Image.open(path) as gif:
        return [np.asarray(each.convert("RGB"), int) for each in ImageSequence.Iterator(gif)]


def test_each_frame_of_a_gif_is_the_still_map(island, tmp_path):
    frames = frames_of(plot.animate(island, tmp_path / "a.gif"))
    assert len(frames) == 11
    for at in (0, 10):
        still = plot.still_map(island, 2 * at)
        still.canvas.draw()
        error = abs(np.asarray(still.canvas.buffer_rgba())[..., :3] - frames[at]).max(axis=-1)
        assert (error > 20).mean() < 0.01
    assert (frames[10][0, 0] == 255).all()


def test_two_plans_share_a_scale_and_the_shorter_holds_its_last_frame(island, tmp_path):
    whole = gridsim.open_result(island)
    short = whole.isel(time=slice(3))
    path = plot.animate(short, tmp_path / "a.gif", other=whole, layers="red", max_frames=3)
    _, middle, last = (each[110:280] for each in frames_of(path))
    changed = (middle != last).any(axis=(0, 2))
    assert not changed[:420].any() and changed[440:760].any()


def test_mp4(ensemble, tmp_path):
    path = plot.animate(ensemble, tmp_path / "a.MP4", max_frames=4, fps=2)
    assert imageio_ffmpeg.count_frames_and_secs(path)[0] == 4


def test_faults_are_found_before_the_result_is_read(tmp_path, monkeypatch):
    (tmp_path / "old.gif").write_text("mine")
    monkeypatch.setenv("IMAGEIO_FFMPEG_EXE", str(tmp_path / "absent"))
    for name, options, message in (
        ("old.gif", {}, "already exists"),
        ("a.avi", {}, r"\.gif or \.mp4"),
        ("a.mp4", {}, "needs ffmpeg"),
        ("a.gif", {"fps": 0}, "fps"),
        ("a.gif", {"max_frames": 1}, "max_frames"),
    ):
        with pytest.raises(InputError, match=message):
            plot.animate("missing.nc", tmp_path / name, **options)
    assert [each.name for each in tmp_path.iterdir()] == ["old.gif"]


@pytest.mark.parametrize("name", ["a.gif", "a.mp4"])
def test_an_interrupted_animation_leaves_nothing(island, tmp_path, monkeypatch, name):
    paint, left = Layer.paint, iter(range(4))

    def paint_a_few(*arguments):
        if next(left, None) is None:
            raise KeyboardInterrupt
        return paint(*arguments)

    monkeypatch.setattr(Layer, "paint", paint_a_few)
    with pytest.raises(KeyboardInterrupt):
        plot.animate(island, tmp_path / name)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("share", [0, 0.002, 0.3, 1])
def test_pillow_reads_back_every_pixel_of_a_gif(share, tmp_path):
    random, colours = np.random.default_rng(1), np.arange(0, 250, 25, dtype=np.uint8)
    frames = [np.full((301, 407, 4), 255, np.uint8)]
    frames[0][..., :3] = random.choice(colours, (301, 407, 1))
    for _ in range(3):
        frames.append(frames[-1].copy())
        is_new = random.random((301, 407)) < share
        frames[-1][is_new, :3] = random.choice(colours, (is_new.sum(), 1))
    encode, _ = choose_encoder("a.gif")
    encode(tmp_path / "a.gif", iter(frames), 4, np.zeros((0, 3), np.uint8))
    np.testing.assert_array_equal(frames_of(tmp_path / "a.gif"), np.array(frames)[..., :3])
