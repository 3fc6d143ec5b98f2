"""The TNTP format of the Transportation Networks for Research collection."""

import json
import re
from collections import Counter, defaultdict
from itertools import compress
from pathlib import Path
from typing import NamedTuple

from resilopt.data.case.case import Case
from resilopt.data.case.faults import CaseError, Fault, refusal
from resilopt.data.case.sheet import Sheet, cell_text, link_names
from resilopt.data.io.tabular.encoding import read_text

_FIXED_COLUMNS = ("from", "to", "capacity", "length", "free_flow_time", "b", "power")
_USUAL_EXTRAS = ("speed", "toll", "link_type")
_TAG = re.compile(r"<([^>]*)>(.*)")
_ORIGIN = re.compile(r"(?i)origin\s*([^\s:;]+):?")
_TRIP = re.compile(r"([^\s:;]++)\s*+:\s*+([^\s:;]++)")
_AMOUNT = re.compile(r"\d+\.?\d*([eE][-+]?\d+)?")


class _File(NamedTuple):
    name: str
    metadata: dict[str, str]
    header: str
    lines: dict[int, str]

    def rows(self) -> dict[int, list[str]]:
        return {row: re.sub("[;:]", " ", line).split() for row, line in self.lines.items()}

    def number(self, tag: str) -> float | None:
        """A metadata value, unless it is missing or is text."""
        match = re.match(r"\d+(\.\d*)?([eE][-+]?\d+)?", self.metadata.get(tag, "").replace(",", ""))
        return float(match[0]) if match else None


def read_tntp(path: Path) -> Case:
    """Read X_net.tntp, and beside it X_trips.tntp, X_flow.tntp and X_node.tntp or X_nodes.geojson if there."""
    notes = [f"Read from the TNTP file {path.name}, in its own units. Every link is one-way."]
    name, siblings = _siblings(path, notes)
    net = _read(path)
    links = _links(net, notes)
    if "flow.tntp" in siblings:
        links = _with_flows(links, _read(siblings["flow.tntp"]))
        notes.append("The column flow holds the published link flows.")
    sheets = {"nodes": _nodes(net, links, _coordinates(siblings), notes), "links": _open_links(links, notes)}
    if "trips.tntp" in siblings:
        sheets["demand"] = _demand(_read(siblings["trips.tntp"]), notes)
    return Case(sheets, name=name, notes="\n".join(notes))


def _siblings(path: Path, notes: list[str]) -> tuple[str, dict[str, Path]]:
    """The network's name, and its other files by kind. Beside X_network_2020, X_trips_2020 wins over X_trips."""
    parts = re.fullmatch(r"(?i)(.*)[_\- ]net(?:work)?(?![a-z])(.*)", path.stem)
    name, edition = (parts[1], parts[2]) if parts else (path.stem, "")
    siblings, related = {}, [file for file in path.parent.iterdir() if file.name.lower().startswith(name.lower())]
    for ending in ("", edition):
        pattern = rf"(?i){re.escape(name)}[_\- ](trip|flow|node)s?{re.escape(ending)}(\.tntp|\.geojson)"
        for file in sorted(related):
            if match := re.fullmatch(pattern, file.name):
                siblings[f"{match[1]}{match[2]}".lower().replace("trip", "trips")] = file
    others = [
        file.name for file in related if file.suffix.lower() == ".tntp" and file not in (path, *siblings.values())
    ]
    if others:
        notes.append(f"These files beside it are not used: {', '.join(sorted(others))}.")
    return name, siblings


def _read(path: Path) -> _File:
    metadata, header, lines = {}, "", dict[int, str]()
    for row, line in enumerate(map(str.strip, read_text(path).content.split("\n")), start=1):
        if tag := _TAG.match(line):
            metadata[" ".join(tag[1].upper().split())] = tag[2].strip()
        elif line.startswith("~"):
            header = header if lines else line[1:]
        elif data := line.partition("~")[0].strip("; \t"):
            lines[row] = data
    return _File(path.name, metadata, header, lines)


def _links(net: _File, notes: list[str]) -> Sheet:
    rows = net.rows()
    header = net.header
    if rows and "capacity" in net.lines[first := min(rows)].lower():
        header = net.lines[first]
        del rows[first]
    if not rows:
        raise refusal(net.name, "there are no links", "Name the network's file, X_net.tntp.")
    width = max(len(_FIXED_COLUMNS), *map(len, rows.values()))
    for row, cells in rows.items():
        # Between tabs, a value that is left out keeps its place.
        by_tabs = [cell.strip() for cell in net.lines[row].split("\t")]
        if len(cells) < width == len(by_tabs) and all(by_tabs[:2]):
            rows[row] = by_tabs
    remedy = f"Give each link {', '.join(_FIXED_COLUMNS)} and the same further values as the others."
    if short := [(row, len(cells)) for row, cells in rows.items() if len(cells) < width]:
        raise CaseError(Fault(net.name, row, None, f"only {count} of {width} values", remedy) for row, count in short)
    if (stated := net.number("NUMBER OF LINKS")) not in (None, len(rows)):
        notes.append(f"{net.name} announces {stated:.0f} links but lists {len(rows)}; it may be cut short.")
    names = link_names((cells[0], cells[1]) for cells in rows.values())
    table = tuple((name, "yes", *cells) for name, cells in zip(names, rows.values(), strict=True))
    return Sheet(net.name, ("link", "directed", *_FIXED_COLUMNS, *_extra_columns(header, width)), table, tuple(rows))


def _is_closed(link: tuple[str, ...]) -> bool:
    return link[2 + _FIXED_COLUMNS.index("free_flow_time")].lower() in ("", "inf", "+inf", "infinity")


def _open_links(links: Sheet, notes: list[str]) -> Sheet:
    if closed := [row[0] for row in links.rows if _is_closed(row)]:
        listed = ", ".join(closed[:5]) + ", …" * (len(closed) > 5)
        notes.append(f"Links with an infinite or empty free-flow time are closed, and left out: {listed}.")
    rows = {number: row for number, row in zip(links.row_numbers, links.rows, strict=True) if not _is_closed(row)}
    return Sheet(links.file, links.header, tuple(rows.values()), tuple(rows))


def _extra_columns(header: str, width: int) -> list[str]:
    """Columns past the seventh differ between networks, so the header names them where it can."""
    words = header.lower().replace(";", " ").strip()
    for names in (words.split(), re.split(r"\s*\t\s*", words)):
        if len(names) == width:
            return ["_".join(re.sub(r"\(.*\)", "", name).split()) for name in names[len(_FIXED_COLUMNS) :]]
    unnamed = (f"column_{place + 1}" for place in range(len(_FIXED_COLUMNS + _USUAL_EXTRAS), width))
    return [*_USUAL_EXTRAS, *unnamed][: width - len(_FIXED_COLUMNS)]


def _with_flows(links: Sheet, flows: _File) -> Sheet:
    """Parallel links take their flows in the order of the files."""
    volumes = defaultdict[tuple[str, ...], list[str]](list)
    for cells in flows.rows().values():
        volumes[tuple(cells[:2])] += cells[2:3]
    rows = tuple((*row, volumes[row[2:4]].pop(0) if volumes[row[2:4]] else "") for row in links.rows)
    return Sheet(links.file, (*links.header, "flow"), rows, links.row_numbers)


def _coordinates(siblings: dict[str, Path]) -> dict[str, list[str]]:
    if path := siblings.get("node.tntp"):
        return {cells[0]: cells[1:3] for cells in _read(path).rows().values() if len(cells) >= 3}
    if not (path := siblings.get("node.geojson")):
        return {}
    content = read_text(path).content
    try:
        return {
            cell_text(point["properties"]["id"]): [str(float(point["geometry"]["coordinates"][at])) for at in (0, 1)]
            for point in json.loads(content)["features"]
        }
    except (ValueError, LookupError, TypeError):
        raise refusal(path.name, "these are not GeoJSON points with an id", "Mend the file, or move it away.") from None


def _nodes(net: _File, links: Sheet, coordinates: dict[str, list[str]], notes: list[str]) -> Sheet:
    first_through, zones = net.number("FIRST THRU NODE"), net.number("NUMBER OF ZONES") or 0
    if first_through is None:
        notes.append("FIRST THRU NODE is not given as a number, so paths may pass through every node.")
    elif first_through > 1:
        notes.append(f"Nodes below {first_through:.0f} are zones: paths end there, but never pass through.")
    rows = []
    for node in sorted({node for row in links.rows for node in row[2:4]}, key=lambda node: (len(node), node)):
        blocked = node.isdecimal() and 0 < float(node) < (first_through or 0)
        zone = node.isdecimal() and 0 < float(node) <= zones
        rows.append((node, *coordinates.get(node, ("", "")), "no" if blocked else "yes", "yes" if zone else "no"))
    header = ("node", "x", "y", "pass_through", "zone")
    return Sheet(f"nodes of {net.name}", header, tuple(rows), tuple(range(2, len(rows) + 2)))


def _demand(trips: _File, notes: list[str]) -> Sheet:
    """Pairs without trips are left out."""
    origins, destinations, amounts, numbers, origin = list[str](), list[str](), list[str](), list[int](), None
    for row, line in trips.lines.items():
        if start := _ORIGIN.match(line):
            origin, line = start[1], line[start.end() :]
        parts = _TRIP.split(line)  # what lies between the trips, then each destination and amount
        if origin is None or "".join(parts[::3]).strip("; \t"):
            remedy = "Write `Origin 1`, and below it entries such as `2 : 100.0;`."
            raise refusal(trips.name, f"{line[:40]!r} is not a list of trips", remedy, row)
        destinations += parts[1::3]
        amounts += parts[2::3]
        origins += [origin] * (len(parts) // 3)
        numbers += [row] * (len(parts) // 3)
    total = sum(float(amount) * count for amount, count in Counter(amounts).items() if _AMOUNT.fullmatch(amount))
    kept = [amount.strip("0.") for amount in amounts]
    rows = compress(zip(origins, destinations, amounts, strict=True), kept)
    stated = trips.number("TOTAL OD FLOW")
    if stated is not None and abs(total - stated) > 1e-3 * stated:
        notes.append(f"{trips.name} announces {stated:,.10g} trips but lists {total:,.10g}; it may be cut short.")
    return Sheet(trips.name, ("origin", "destination", "demand"), tuple(rows), tuple(compress(numbers, kept)))
