"""Small SVG plots for the report, drawn directly so that a desk needs no plotting library."""

import math
from collections.abc import Sequence
from html import escape

import numpy as np

_WIDTH, _HEIGHT = 460, 250
_LEFT, _RIGHT, _TOP, _BOTTOM = 58, 442, 12, 204
_MOST_POINTS = 2000


class _Scale:
    """Maps data to pixels, between round numbers that enclose the data."""

    def __init__(self, low: float, high: float, pixels: tuple[int, int], whole: bool) -> None:
        rough = ((high - low) or abs(high) or 1.0) / 5
        power = 10.0 ** math.floor(math.log10(rough))
        step = next(power * m for m in (1, 2, 5, 10) if power * m >= rough * (1 - 1e-9))
        step = max(step, 1.0) if whole else step
        first = math.floor(low / step)
        last = max(math.ceil(high / step - 1e-9), first + 1)
        self.ticks = [count * step for count in range(first, last + 1)]
        self._pixels = pixels

    def __call__(self, value: float) -> float:
        share = (value - self.ticks[0]) / (self.ticks[-1] - self.ticks[0])
        return round(self._pixels[0] + share * (self._pixels[1] - self._pixels[0]), 1)


def _scales(right: float, top: float, *, counts: bool) -> tuple[_Scale, _Scale]:
    return _Scale(0, right, (_LEFT, _RIGHT), False), _Scale(0, top, (_BOTTOM, _TOP), counts)


def _plain(tick: float) -> str:
    return f"{tick:,.6g}"


def _figure(
    title: str,
    labels: tuple[str, str],
    scales: tuple[_Scale, _Scale],
    marks: list[str],
) -> str:
    (x, y), middle = scales, (_TOP + _BOTTOM) // 2
    axes = [f'<path class="grid" d="M{_LEFT} {y(tick)}H{_RIGHT}"/>' for tick in y.ticks]
    axes += [
        f'<text x="{_LEFT - 7}" y="{y(tick) + 4}" text-anchor="end">{_plain(tick)}</text>'
        for tick in y.ticks
    ]
    axes += [f'<text x="{x(tick)}" y="{_BOTTOM + 17}">{_plain(tick)}</text>' for tick in x.ticks]
    axes.append(f'<text x="{(_LEFT + _RIGHT) // 2}" y="{_HEIGHT - 8}">{labels[0]}</text>')
    axes.append(f'<text transform="translate(12 {middle}) rotate(-90)">{labels[1]}</text>')
    return (
        f'<figure><figcaption>{title}</figcaption><svg viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img" '
        f'aria-label="{title}" text-anchor="middle">{"".join(axes + marks)}</svg></figure>'
    )


def _bars(counts: Sequence[int], edges: Sequence[float], x: _Scale, y: _Scale) -> list[str]:
    return [
        f'<rect x="{x(low)}" y="{y(count)}" width="{max(x(high) - x(low) - 1, 1):.1f}" '
        f'height="{_BOTTOM - y(count):.1f}"><title>{count:,}</title></rect>'
        for count, low, high in zip(counts, edges, edges[1:], strict=False)
        if count
    ]


def histogram(title: str, label: str, values: Sequence[float]) -> str:
    """Accounts by a value that is never negative."""
    right = _scales(max(values), 1, counts=True)[0].ticks[-1]
    counts, edges = np.histogram(np.minimum(values, right), 30, (0.0, right))
    scales = _scales(right, counts.max(), counts=True)
    marks = _bars(counts.tolist(), edges.tolist(), *scales)
    return _figure(title, (label, "accounts"), scales, marks)


def staircase(title: str, label: str, times: Sequence[float], limit: float | None) -> str:
    """The count of `times` up to each moment, with `limit` marked if it is in view."""
    moments, counts = np.unique(times, return_counts=True)
    x, y = scales = _scales(moments[-1], len(times), counts=True)
    corners = dict(zip(map(x, moments.tolist()), map(y, counts.cumsum().tolist()), strict=True))
    path = "".join(f"H{across}V{up}" for across, up in corners.items())
    marks = [f'<path class="line" d="M{_LEFT} {_BOTTOM}{path}H{_RIGHT}"/>']
    if limit is not None and limit <= x.ticks[-1]:
        marks.append(f'<path class="limit" d="M{x(limit)} {_TOP}V{_BOTTOM}"/>')
    return _figure(title, (label, "accounts"), scales, marks)


def scatter(title: str, labels: tuple[str, str], points: Sequence[tuple[str, float, float]]) -> str:
    """Named points, thinned evenly when there are too many to see."""
    if len(points) > _MOST_POINTS:
        stride = math.ceil(len(points) / _MOST_POINTS)
        title, points = f"{title} (one account in {stride})", points[::stride]
    x, y = scales = _scales(max(p[1] for p in points), max(p[2] for p in points), counts=False)
    marks = [
        f'<circle cx="{x(across)}" cy="{y(up)}" r="3.5"><title>{escape(name)}</title></circle>'
        for name, across, up in points
    ]
    return _figure(title, labels, scales, marks)
