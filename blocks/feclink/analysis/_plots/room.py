"""Room for a plot's words: a legend that covers no data, and captions no wider than the axes."""

import textwrap
from typing import Any

_INSIDE = "lower left", "upper right", "lower right", "upper left", "center left", "center right"
_COMPACT = {
    "labelspacing": 0.25,
    "fontsize": 7.5,
    "handlelength": 2.4,
    "handletextpad": 0.5,
    "columnspacing": 0.8,
    "borderpad": 0.2,
}
_OPAQUE = {"frameon": True, "framealpha": 1, "edgecolor": "none"}
_WIDE_INCHES = 5  # a narrower figure has no room for a legend at its side
_CLEARANCE_POINTS = 3  # about a marker's radius
_GAP_EMS = 0.3
_POINTS_AN_INCH = 72


def pixels_a_point(axes: Any) -> float:
    return float(axes.figure.dpi / _POINTS_AN_INCH)


def _covers_data(axes: Any, box: Any) -> bool:
    """Does this box, in pixels, touch a line, a marker, a band or a text?"""
    box = box.padded(_CLEARANCE_POINTS * pixels_a_point(axes))
    lines = [
        line for line in axes.lines if line.get_transform() is axes.transData
    ]  # not those that mark an SNR
    paths = [axes.transData.transform_path(line.get_path()) for line in lines]
    paths += [each.get_transform().transform_path(p) for each in axes.collections for p in each.get_paths()]
    if any(box.count_contains(path.vertices) for path in paths if len(path)):
        return True
    joined = [path for path in paths if len(path) > 1]
    is_crossed = any(path.intersects_bbox(box, filled=False) for path in joined)
    return is_crossed or any(box.overlaps(text.get_window_extent()) for text in axes.texts)


def _fit(text: Any, width: float) -> None:
    """Break each line that is too wide, at its spaces."""
    lines = text.get_text().split("\n")
    characters = max(map(len, lines))
    while text.get_window_extent().width > width and characters > 1:
        characters -= 1
        broken = (
            textwrap.fill(line, characters, break_long_words=False, break_on_hyphens=False) for line in lines
        )
        text.set_text("\n".join(broken))


def fit_captions(axes: Any) -> None:
    """It lays the figure out, so that what follows can measure it."""
    axes.figure.draw_without_rendering()
    captions = axes.title, axes.xaxis.label
    before = [caption.get_text() for caption in captions]
    for caption in captions:
        _fit(caption, axes.bbox.width)
    if [caption.get_text() for caption in captions] != before:
        axes.figure.draw_without_rendering()


def place_legend(axes: Any) -> None:
    """Inside where it covers nothing; else at the side, or below a narrow figure, which must be laid out."""
    for place in _INSIDE:
        box = axes.legend(loc=place, **_COMPACT, **_OPAQUE).get_window_extent()
        is_within = axes.bbox.count_contains(box.corners()) == len(box.corners())
        if is_within and not _covers_data(axes, box):
            return
    if axes.figure.bbox.width >= _WIDE_INCHES * axes.figure.dpi:
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
        return
    em = axes.get_legend().get_texts()[0].get_fontsize() * pixels_a_point(axes)
    below_captions = (axes.bbox.y0 - axes.xaxis.get_tightbbox().y0) / em + _GAP_EMS
    for columns in 2, 1:
        legend = axes.legend(
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            borderaxespad=below_captions,
            ncols=columns,
            **_COMPACT,
        )
        if legend.get_window_extent().width <= axes.bbox.width:
            break
