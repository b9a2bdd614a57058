import pytest

from gridsim.cli.app import main


@pytest.fixture
def command(tmp_path, monkeypatch, capsys, island):
    monkeypatch.chdir(tmp_path)

    def command(line):
        with pytest.raises(SystemExit) as stop:
            main([str(island) if word == "ISLAND" else word for word in line.split()])
        return stop.value.code, "".join(capsys.readouterr())

    return command


@pytest.mark.parametrize(
    ("line", "written"),
    [
        ("plot ISLAND", "outputs/island.png"),
        ("plot ISLAND --time 4 --show red,I_G -o a.svg", "a.svg"),
        ("plot ISLAND --kind arrival --species red", "outputs/island-arrival.png"),
        ("plot single-square ISLAND --set beta=0.5 --log --target 5", "outputs/single-square.png"),
        ("plot predator-prey --kind phase --show predator", "outputs/predator-prey-phase.png"),
        ("animate ISLAND ISLAND --max-frames 2", "outputs/island.gif"),
        ("report ISLAND", "outputs/island.html"),
    ],
)
def test_each_writes_once(command, tmp_path, line, written):
    assert command(line) == (0, f"Wrote {(tmp_path / written).relative_to(tmp_path)}\n")
    assert (tmp_path / written).stat().st_size > 5000
    code, text = command(line)
    assert code == 2 and "--overwrite" in text


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("plot ISLAND --kind arrival --log", "does not take --log"),
        ("plot ISLAND --time 2 --target 3", "No kind of figure"),
        ("plot ISLAND --species rde", "Did you mean 'red'"),
        ("plot missing.nc", "missing.nc"),
        ("plot missing.nc -o a.jpeg", ".png, .svg or .pdf"),
        ("animate missing.nc -o a.png", ".gif or .mp4"),
        ("report missing.nc -o a.txt", ".html"),
    ],
)
def test_bad_input_exits_with_2(command, line, message):
    code, text = command(line)
    assert code == 2 and message in text
