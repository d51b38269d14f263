"""The report's pictures, as inline SVG. Colours come from report.css, by class."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fastrecon.drawing.activity import Activity
from fastrecon.drawing.scene import Scene
from fastrecon.report.markup import plain
from fastrecon.result import STATUS_WORDS
from fastrecon.tables.messages import counted

Floats = NDArray[np.floating]

NETWORK_SIDE = 1000
MOST_POINTS = 420
MOST_BARS = 60
_LETTER_WIDTH = 12
WIDTH, HEIGHT = 480, 220
LEFT, RIGHT, TOP, BOTTOM = 56, 22, 10, 42


def network(scene: Scene, *, is_map: bool) -> str:
    """A layer's nodes and links. Pointing at a node shows its label."""
    labelled = scene.labelled
    reach = NETWORK_SIDE / 2 - (110 if len(labelled) else 30)
    height = round(reach * np.ptp(scene.points[:, 1])) + 120

    def on_page(points: Floats) -> list:
        return (
            np.rint(points * [reach, -reach] + [NETWORK_SIDE / 2, height / 2]).astype(int).tolist()
        )

    parts = []
    for kind, segments in scene.segments.items():
        path = "".join(f"M{a} {b} {c} {d}" for (a, b), (c, d) in on_page(segments))
        opacity = scene.link_opacity if kind == "link" else 0.9
        parts.append(f'<path class="{kind}" opacity="{opacity:.2f}" d="{path}"/>')
    places = on_page(scene.points)
    for node, (x, y) in enumerate(places):
        status, radius = scene.status[node], scene.sizes[node] * NETWORK_SIDE
        facts = ", ".join(
            filter(None, [counted(int(scene.degrees[node]), "neighbour"), STATUS_WORDS.get(status)])
        )
        parts.append(
            f'<circle class="{status}" cx="{x}" cy="{y}" r="{radius:.1f}">'
            f"<title>{plain(scene.labels[node])}: {facts}</title></circle>"
        )
    for node in _apart(scene, places) if is_map else labelled:
        x, y = places[node]
        above = y - 8 - scene.sizes[node] * NETWORK_SIDE
        parts.append(f'<text x="{x}" y="{above:.0f}">{plain(scene.labels[node], 16)}</text>')
    return _picture("network", NETWORK_SIDE, height, f"The {plain(scene.name)} network", parts)


def _apart(scene: Scene, places: list) -> list[int]:
    """Nodes whose labels do not cover each other, the best connected first: places can crowd."""
    widths = {
        node: _LETTER_WIDTH * min(len(str(scene.labels[node])), 16) for node in scene.labelled
    }
    kept: list[int] = []
    for node in sorted(widths, key=lambda node: -scene.degrees[node]):
        if all(
            abs(places[node][0] - places[other][0]) > (widths[node] + widths[other]) / 2
            or abs(places[node][1] - places[other][1]) > 2 * _LETTER_WIDTH
            for other in kept
        ):
            kept.append(node)
    return kept


def lines(
    activity: Activity, tints: Sequence[str], y_name: str, description: str, *, percent: bool
) -> str:
    """A line for each of the shares, with these CSS classes, broken where nothing was observed."""
    highest = max(np.nan_to_num(shares).max() for shares in activity.shares.values())
    across = (0, max(activity.rows[-1], 1))
    most_ticks = 5 if across[1] < 1e8 else 2
    frame, parts = _framed(across, highest, most_ticks, activity.axis_label, y_name, percent)
    for tint, shares in zip(tints, activity.shares.values(), strict=True):
        seen = ~np.isnan(shares)
        starts = (seen & ~np.append(False, seen[:-1]))[seen]
        points = zip(starts, frame.x(activity.rows[seen]), frame.y(shares[seen]), strict=True)
        # "h0" gives a lone point a dot.
        path = "".join(
            f"M{x:.1f} {y:.1f}h0" if start else f"L{x:.1f} {y:.1f}" for start, x, y in points
        )
        parts.append(f'<path class="line {tint}" d="{path}"/>')
    return _picture("chart", WIDTH, HEIGHT, description, parts)


def delays(shares: Floats) -> str:
    """A bar for each lag from 0; or, if they are many, for several, and without the thin tail."""
    if len(shares) > MOST_BARS:
        shares = shares[: 1 + np.searchsorted(np.cumsum(shares), 0.99 * shares.sum())]
    width = -(-len(shares) // MOST_BARS)
    firsts = np.arange(0, len(shares), width)
    bars = np.add.reduceat(shares, firsts)
    lefts, across = firsts[bars > 0] - 0.4, (-0.6, max(5, len(bars) * width - 1) + 0.6)
    x_name = "steps from cause to effect" + f" ({width:,} to a bar)" * (width > 1)
    most_ticks = 14 if len(shares) < 100 else 5
    frame, parts = _framed(across, bars.max(), most_ticks, x_name, "share of a link's effect", True)
    parts.append(frame.bars("found", lefts, lefts + width - 0.2, bars[bars > 0]))
    return _picture("chart", WIDTH, HEIGHT, "Delays", parts)


def histogram(
    edges: Floats, counts: Mapping[str, NDArray[np.int64]], x_name: str, y_name: str
) -> str:
    """Counts on a log scale. `counts` maps a CSS class to its bars, back to front."""
    decades = max(1, int(np.ceil(np.log10(max(bars.max() for bars in counts.values()) + 1))))
    frame = _Frame((edges[0], edges[-1]), (-0.3, decades))
    parts = frame.axes(
        _round_ticks(edges[0], edges[-1], 6, whole=edges[1] - edges[0] >= 1),
        {power: _power_of_ten(power) for power in range(0, decades + 1, 1 + decades // 6)},
        x_name,
        y_name,
    )
    for kind, bars in counts.items():
        filled = np.flatnonzero(bars > 0)
        parts.append(frame.bars(kind, edges[filled], edges[filled + 1], np.log10(bars[filled])))
    return _picture("chart", WIDTH, HEIGHT, f"Histogram of {x_name}", parts)


def spread(low: float, middle: float, high: float) -> str:
    """A range and its middle, on a scale from 0 to 1."""
    start, dot, stop = (6 + 160 * value for value in (low, middle, high))
    parts = [
        '<path class="scale" d="M6 7H166M6 3v8M86 4v6M166 3v8"/>',
        f'<path class="range" d="M{start:.1f} 7H{stop:.1f}"/>',
        f'<circle cx="{dot:.1f}" cy="7" r="3.5"/>',
    ]
    return _picture("spread", 172, 14, f"From {low:.2f} to {high:.2f}", parts)


@dataclass(frozen=True)
class _Frame:
    """The ranges of a chart's data."""

    across: tuple[float, float]
    upward: tuple[float, float]

    def x(self, values: Floats | float) -> Floats:
        return np.interp(np.asarray(values), self.across, (LEFT, WIDTH - RIGHT))

    def y(self, values: Floats | float) -> Floats:
        return np.interp(np.asarray(values), self.upward, (HEIGHT - BOTTOM, TOP))

    def bars(self, kind: str, lefts: Floats, rights: Floats, tops: Floats) -> str:
        base, corners = (
            HEIGHT - BOTTOM,
            zip(self.x(lefts), self.x(rights), self.y(tops), strict=True),
        )
        path = "".join(f"M{a:.1f} {base}V{y:.1f}H{b - 1:.1f}V{base}" for a, b, y in corners)
        return f'<path class="bars {kind}" d="{path}"/>'

    def axes(
        self, x_ticks: list[float], y_ticks: Mapping[float, str], x_name: str, y_name: str
    ) -> list[str]:
        right, bottom = WIDTH - RIGHT, HEIGHT - BOTTOM
        parts = [f'<path class="axis" d="M{LEFT} {bottom}H{right}"/>']
        for tick, text in y_ticks.items():
            y = self.y(tick)
            parts.append(f'<path class="grid" d="M{LEFT} {y:.1f}H{right}"/>')
            parts.append(f'<text class="end" x="{LEFT - 6}" y="{y + 4:.0f}">{text}</text>')
        for tick in x_ticks:
            x = self.x(tick)
            parts.append(f'<path class="axis" d="M{x:.1f} {bottom}v4"/>')
            parts.append(f'<text x="{x:.0f}" y="{bottom + 17}">{tick:,.10g}</text>')
        return [
            *parts,
            f'<text x="{(LEFT + right) // 2}" y="{HEIGHT - 6}">{x_name}</text>',
            f'<text transform="translate(12 {(TOP + bottom) // 2})rotate(-90)">{y_name}</text>',
        ]


def _framed(
    across: tuple[float, float],
    highest: float,
    most_ticks: int,
    x_name: str,
    y_name: str,
    percent: bool,
) -> tuple[_Frame, list[str]]:
    """A frame for values from 0 to `highest`, and its axes."""
    ticks = _round_ticks(0, max(highest, 0.001 if percent else 1e-10), 4, cover=True)
    frame = _Frame(across, (0, ticks[-1]))
    texts = {tick: f"{100 * tick:g}%" if percent else _brief(tick) for tick in ticks}
    return frame, frame.axes(_round_ticks(*across, most_ticks, whole=True), texts, x_name, y_name)


def _brief(number: float) -> str:
    """At most six characters, for a round number."""
    text = f"{number:g}" if number == 0 or 0.001 <= number < 1e5 else f"{number:.1e}"
    return text.replace(".0e", "e").replace("e-0", "e-").replace("e+0", "e")


def _round_ticks(
    low: float, high: float, most: int, *, cover: bool = False, whole: bool = False
) -> list[float]:
    """Multiples of 1, 2 or 5 times a power of ten. With `cover`, the last is at least `high`."""
    least = max((high - low) / most, 1 if whole else 0)
    power = 10.0 ** np.floor(np.log10(least))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= least)
    last = np.ceil(high / step - 1e-9) if cover else np.floor(high / step + 1e-9)
    return [round(k * step, 12) for k in range(int(np.ceil(low / step)), int(last) + 1)]


def _power_of_ten(power: int) -> str:
    return f"{10 ** (power % 3)}{['', 'k', 'M', 'G', 'T'][power // 3]}"


def _picture(kind: str, width: int, height: int, description: str, parts: list[str]) -> str:
    return (
        f'<svg class="{kind}" viewBox="0 0 {width} {height}" role="img" '
        f'aria-label="{description}">{"".join(parts)}</svg>'
    )
