"""Wherever a zone is wanted, the name of an entry in [zones] will do."""

from collections.abc import Iterator

from gridsim.errors import InputError
from gridsim.scenario.initial import starts_in
from gridsim.schema import Keys, Table

_KEYS_FOR_ZONES = ("shape", "minus", "zone")


def with_zones_written_out(keys: Keys) -> Keys:
    known: Keys = {}
    zones = keys["zones"] if isinstance(keys.get("zones"), dict) else {}

    def written_out(zone: object, within: tuple[str, ...] = ()) -> object:
        if isinstance(zone, str) and zone in zones and zone not in within[-1:]:
            if zone in within:
                circle = " -> ".join([*within, zone])
                raise InputError(f"zones.{zone}: it is made from itself, {circle}. Redraw one.")
            return named(zone, within)
        if isinstance(zone, dict):
            return {k: written_out(v, within) if _holds_zone(k) else v for k, v in zone.items()}
        return zone

    def named(name: str, within: tuple[str, ...] = ()) -> object:
        if name not in known:
            known[name] = written_out(zones[name], (*within, name))
        return known[name]

    def in_start(value: object) -> object:
        if isinstance(value, list):
            return [in_start(each) for each in value]
        return written_out(value) if isinstance(value, dict) else value

    ready = dict(keys)
    if zones:
        ready["zones"] = {name: named(name) for name in zones}
    for table, entries in keys.items():
        if isinstance(entries, list):
            ready[table] = [written_out(entry) for entry in entries]
    if isinstance(keys.get("initial"), dict):
        ready["initial"] = {name: in_start(each) for name, each in keys["initial"].items()}
    return ready


def zones_given_by_name(keys: Keys, checked: Keys) -> Iterator[tuple[object, str]]:
    """Each zone in the `checked` tables that was a name in `keys`, with that name."""

    def within(given: object, zone: object, own: str = "") -> Iterator[tuple[object, str]]:
        if isinstance(given, str) and given in checked["zones"] and given != own:
            yield zone, given
        elif isinstance(given, dict) and isinstance(zone, Table):
            for key in filter(_holds_zone, given):
                yield from within(given[key], getattr(zone, key.lower()), own)

    for name, zone in checked["zones"].items():
        yield from within(keys["zones"][name], zone, name)
    for table in (name for name, each in keys.items() if isinstance(each, list)):
        for given, entry in zip(keys[table], checked[table], strict=False):
            yield from within(given, entry)
    for name, given in keys.get("initial", {}).items():
        parts = given if isinstance(given, list) else [given]
        for part, start in zip(parts, starts_in(checked["initial"][name]), strict=False):
            if isinstance(part, dict):
                yield from within(part, start)


def _holds_zone(key: object) -> bool:
    return str(key).lower() in _KEYS_FOR_ZONES
