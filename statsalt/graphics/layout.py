"""Find room for the words on a figure: its title, legend, estimates and counts."""

from __future__ import annotations

import re
import textwrap
import warnings
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FONT_SIZE = 9
#: The ``gid`` of a ruling that text may cover, as it may the grid.
GUIDE = "guide"
#: Characters to a line, and lines to a column, of a legend.
LEGEND_WIDTH, LEGEND_ROWS = 34, 22

_CORNERS = ("upper right", "upper left", "lower right", "lower left")
_SMALLEST_FONT = 6


def wrapped(text: str, width: int = LEGEND_WIDTH) -> str:
    """Break long lines after a comma if possible, so that "x = 1" stays whole."""
    lines: list[str] = []
    for paragraph in text.split("\n"):
        first, *others = re.split("(?<=,) ", paragraph)
        lines.append(first)
        for part in others:
            if len(lines[-1]) + len(part) < width:
                lines[-1] += " " + part
            else:
                lines.append(part)
    # A break inside $...$ would spoil the mathematics, which has no spaces.
    return "\n".join(
        textwrap.fill(line, width, break_long_words="$" not in line) for line in lines
    )


def settle(ax: Axes) -> None:
    """Give the axes their final size, so that distances in pixels can be trusted."""
    figure = ax.figure.figure
    ax.get_xlim(), ax.get_ylim()  # settles any pending autoscaling
    if (engine := figure.get_layout_engine()) is not None:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # drawing the figure gives them again
            engine.execute(figure)


def title(ax: Axes, text: str) -> None:
    """Set a title that is no wider than the axes."""
    shown, width = ax.set_title(text, fontsize=FONT_SIZE + 2), len(text)
    while shown.get_window_extent().width > ax.bbox.width and width > 20:
        shown = ax.set_title(wrapped(text, width), fontsize=FONT_SIZE)
        width = int(0.9 * width)


def legend(ax: Axes, handles: Sequence[Any], title: str | None) -> bool:
    """Put the legend in an empty corner, or else beside the axes; say if beside."""
    labels = [wrapped(handle.get_label()) for handle in handles]
    look: dict[str, Any] = {
        "title": title and wrapped(title),
        "fontsize": FONT_SIZE,
        "title_fontsize": FONT_SIZE,
        "alignment": "left",
        "edgecolor": "none",
        "ncols": 1 + (len(handles) - 1) // LEGEND_ROWS,
    }
    ax.get_xlim(), ax.get_ylim()  # settles any pending autoscaling
    # A legend is slow to build, so one is measured and its box mirrored to each corner.
    box = ax.legend(handles, labels, loc=_CORNERS[0], **look).get_window_extent()  # type: ignore[call-overload]
    left, down = ax.bbox.min + ax.bbox.max - box.min - box.max
    for corner in _CORNERS:
        moved = box.translated(left * ("left" in corner), down * ("lower" in corner))
        if _is_free(ax, moved):
            if corner != _CORNERS[0]:
                ax.legend(handles, labels, loc=corner, **look)  # type: ignore[call-overload]
            return False
    look |= {"loc": "upper left", "bbox_to_anchor": (1.02, 1), "borderaxespad": 0}
    size = FONT_SIZE * min(ax.bbox.height / box.height, 1)
    look["fontsize"] = look["title_fontsize"] = max(size, _SMALLEST_FONT)
    _make_room(ax, ax.legend(handles, labels, **look))
    return True


def note(ax: Axes, text: str, is_legend_beside: bool) -> None:
    """Write in a box in an empty corner, or else beside the axes, below any legend."""
    frame = {"facecolor": "white", "edgecolor": "0.75", "linewidth": 0.6, "pad": 2}
    look: dict[str, Any] = {"fontsize": FONT_SIZE, "bbox": frame, "zorder": 5}
    look |= {"textcoords": "offset points", "multialignment": "left"}
    text = wrapped(text, LEGEND_WIDTH + 6)
    for x, y in ((0, 1), (1, 0), (1, 1), (0, 0)):
        sides: dict[str, Any] = {"ha": ("left", "right")[x], "va": ("bottom", "top")[y]}
        inward = 8 - 16 * x, 8 - 16 * y
        box = ax.annotate(text, (x, y), inward, "axes fraction", **sides, **look)
        extent = box.get_window_extent()
        box.remove()
        if _is_free(ax, extent, ax.get_legend()):
            ax.add_artist(box)
            return
    above: Any = ax.get_legend() if is_legend_beside else ax
    corner = (0, 0) if is_legend_beside else (1.02, 1)
    box = ax.annotate(text, corner, (6, -8), above, va="top", **look)
    if is_legend_beside:
        room = above.get_window_extent().y0 - ax.bbox.y0
        share = min(room / box.get_window_extent().height, 1)
        box.set_fontsize(max(FONT_SIZE * share, _SMALLEST_FONT))
    _make_room(ax, box)


def _is_free(ax: Axes, box: Any, other: Any = None) -> bool:
    fits = box.width < ax.bbox.width and box.height < ax.bbox.height
    is_clear = other is None or not box.padded(4).overlaps(other.get_window_extent())
    return fits and is_clear and not Drawn(ax).reaches(box.padded(4))


def _make_room(ax: Axes, beside: Any) -> None:
    """Narrow the axes for something beside them, if no layout engine will."""
    locator = ax.get_axes_locator()
    is_ours = locator is None or isinstance(locator, _Narrower)
    if is_ours and ax.figure.figure.get_layout_engine() is None:
        whole = ax.get_position(original=True).width * ax.figure.bbox.width
        share = 1 - min(beside.get_window_extent().width / whole, 0.5)
        narrower = _Narrower(ax, min(share, getattr(locator, "share", 1)))
        ax.set_axes_locator(narrower)
        ax.apply_aspect(narrower(ax, None))


class _Narrower:
    """Keeps axes to the left part of their place, even if ``tight_layout`` moves it."""

    def __init__(self, ax: Axes, share: float) -> None:
        self.get_subplotspec: Callable[[], Any] = ax.get_subplotspec
        self.share = share

    def __call__(self, ax: Any, renderer: Any) -> Any:
        return ax.get_position(original=True).shrunk(self.share, 1)


class Drawn:
    """Where things are on the axes, in pixels."""

    def __init__(self, ax: Axes) -> None:
        markers = [np.zeros((0, 2))]
        self.lines: list[Any] = []
        self.areas: list[Any] = []
        for line in ax.lines:
            path = line.get_transform().transform_path(line.get_path())
            if line.get_linestyle() == "None" or len(path) < 2:
                markers.append(np.asarray(path.vertices))
            elif line.get_gid() != GUIDE:
                self.lines.append(path)
        for shapes in ax.collections:
            offsets = shapes.get_offset_transform().transform(shapes.get_offsets())
            markers.append(np.asarray(offsets))
            paths = map(shapes.get_transform().transform_path, shapes.get_paths())
            for path in paths:
                (self.lines if len(path) == 2 else self.areas).append(path)
        self.markers = np.concatenate(markers)
        self.texts = [each.get_window_extent() for each in ax.texts]
        self.patches = [each.get_window_extent() for each in ax.patches]

    def hides(self, box: Any, margin: float = 0) -> bool:
        """Say whether the box would cover a marker or some text."""
        is_on_marker = box.padded(margin).count_contains(self.markers)
        return bool(is_on_marker or box.count_overlaps(self.texts))

    def crosses(self, box: Any) -> bool:
        """Say whether a line passes through the box."""
        return any(path.intersects_bbox(box, filled=False) for path in self.lines)

    def reaches(self, box: Any) -> bool:
        """Say whether anything at all reaches into the box."""
        is_shaded = any(path.intersects_bbox(box) for path in self.areas if len(path))
        is_shaded = is_shaded or bool(box.count_overlaps(self.patches))
        return is_shaded or self.hides(box) or self.crosses(box)


def labels(ax: Axes, wanted: Sequence[tuple[str, Any, int]], across: bool) -> None:
    """Write each (text, point, side) next to its point, in the order given.

    A label goes ``across`` from its point, or else above or below; ``side`` is 1 or
    -1. It moves away to avoid a line, and is left out if it would hide something.
    """
    if not wanted:
        return
    settle(ax)
    drawn, pixels = Drawn(ax), ax.figure.dpi / 72
    if (key := ax.get_legend()) is not None:
        drawn.texts.append(key.get_window_extent())
    for text, point, side in wanted:
        label = ax.annotate(
            text,
            point,
            (0, 0),
            textcoords="offset points",
            horizontalalignment="center",
            verticalalignment="center_baseline",
            fontsize=7,
            bbox={"facecolor": "white", "alpha": 0.85, "linewidth": 0, "pad": 0.3},
            zorder=4,
        )
        centred, open_places = label.get_window_extent().padded(1), []
        half = (centred.width if across else centred.height) / pixels / 2
        for gap in (4.5, -4.5, 14, -14, 24, -24):
            step = side * (gap + np.sign(gap) * half)
            offset = np.array([step, 0] if across else [0, step])
            box = centred.translated(*offset * pixels)
            way = box.union([box, centred.shrunk(0.01, 0.01).anchored("C", centred)])
            inside = ax.bbox.padded(8 * pixels).count_contains(box.corners()) == 4
            # The way to a distant label must not lead past another unit's marker.
            passed = drawn.markers[_within(way, drawn.markers)][:, int(not across)]
            is_direct = not passed.size or np.ptp(passed) < 2 * pixels
            if inside and is_direct and not drawn.hides(box, 2 * pixels):
                open_places.append((drawn.crosses(box), abs(gap), offset, box))
        if not open_places:
            label.remove()
            continue
        _, gap, offset, box = min(open_places, key=lambda place: place[:2])
        label.set_position((offset[0], offset[1]))
        drawn.texts.append(box)
        if gap > 5:
            leader = {"arrowstyle": "-", "linewidth": 0.5, "color": "0.45"}
            end = offset * (gap + 1) / (gap + half)
            ax.annotate("", point, end, textcoords="offset points", arrowprops=leader)


def _within(box: Any, points: Any) -> Any:
    return ((box.min <= points) & (points <= box.max)).all(axis=1)
