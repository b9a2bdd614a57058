"""A scenario's keys as text, for tables and for JSON."""

from gridsim.files.schema import Keys


def without_arrays(value: object) -> object:
    """Each array becomes a few words."""
    if isinstance(value, dict):
        return {key: without_arrays(each) for key, each in value.items()}
    if isinstance(value, list):
        return [without_arrays(each) for each in value]
    if shape := getattr(value, "shape", None):
        return f"an array of {' x '.join(map(str, shape))}"
    return value


def as_rows(keys: Keys) -> list[tuple[str, str]]:
    """A row for each value, under the dotted key that would set it."""
    return [row for key, value in keys.items() for row in _rows(key, without_arrays(value))]


def _rows(key: str, value: object) -> list[tuple[str, str]]:
    if isinstance(value, list) and any(isinstance(each, dict) for each in value):
        value = dict(enumerate(value))
    if isinstance(value, dict):
        return [row for name, each in value.items() for row in _rows(f"{key}.{name}", each)]
    return [(key, _as_text(value))]


def _as_text(value: object) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_as_text, value))}]"
    return f"{value:.10g}" if isinstance(value, float) else str(value)
