"""The parts of a report, and how they become one file that holds its own pictures."""

from __future__ import annotations

import re
from base64 import b64encode
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jinja2 import Environment, PackageLoader
from matplotlib import style
from matplotlib.figure import Figure

from geomagkrig._files import PathLike, staged
from geomagkrig._heap import trim_heap
from geomagkrig._version import __version__
from geomagkrig.errors import recorded_warnings, rounded
from geomagkrig.report.figures._axes import GREY, INK

if TYPE_CHECKING:
    import pandas as pd

DPI = 190
_WITH_EXPONENT = re.compile(r"(?<![\w.])\d(\.\d+)?e\+0\d(?= (nT|m)\b)")
#: Width and height in inches.
FULL, STRIP, HALF = (9.6, 5.6), (9.6, 3.2), (5.0, 3.7)
_STYLE: dict[Any, Any] = {
    "font.size": 8.5,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.linewidth": 0.6,
    "axes.formatter.limits": (-6, 12),
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    **dict.fromkeys(["axes.edgecolor", "xtick.color", "ytick.color"], GREY),
    **dict.fromkeys(["text.color", "axes.labelcolor", "xtick.labelcolor", "ytick.labelcolor"], INK),
}


@dataclass(frozen=True)
class Picture:
    caption: str
    address: str
    #: In inches, so that lettering is of one size in every picture.
    width: float
    #: Whether it takes the page's width, or half.
    wide: bool = False


@dataclass(frozen=True)
class Viewer:
    """Maps on one frame, of which a screen shows one layer at a time and paper shows all."""

    title: str
    #: By each layer's title: its map, and that of its error if it has one.
    layers: dict[str, list[Picture]]
    #: Clear pictures to lay over any of the maps, by name, and whether each is shown at first.
    overlays: dict[str, tuple[str, bool]]


@dataclass(frozen=True)
class Section:
    title: str
    viewers: list[Viewer] = field(default_factory=list)
    facts: dict[str, str] = field(default_factory=dict)
    #: Sentences in order, which are numbered.
    steps: tuple[str, ...] = ()
    #: Of text. The name of its index heads the first column.
    table: pd.DataFrame | None = None
    notes: list[str] = field(default_factory=list)
    pictures: list[Picture] = field(default_factory=list)


def picture(
    caption: str,
    size: tuple[float, float],
    draw: Callable[..., None],
    *data: Any,
    limits: Any = None,
    **options: Any,
) -> Picture:
    """What `draw` puts on one Axes, within any `limits` of x and y, trimmed to its edges."""
    with blank_figure(size, layout="compressed") as figure:
        ax = figure.subplots()
        if limits is not None:
            ax.set(xlim=limits[0], ylim=limits[1])
        draw(ax, *data, **options)
        address = encoded(figure, bbox_inches="tight")
        return Picture(caption, address, figure.get_tightbbox().width, wide=size[0] > HALF[0])


@contextmanager
def blank_figure(size: tuple[float, float], **options: Any) -> Iterator[Figure]:
    """A figure in the report's style, whatever the user's own settings are."""
    trim_heap()  # Drawing makes large images, which cannot use the gaps that other work left.
    with style.context(_STYLE, after_reset=True):
        figure = Figure(figsize=size, **options)
        yield figure
    figure.clear()  # Axes refer to themselves, so their images would otherwise pile up.
    trim_heap()


def encoded(figure: Figure, **options: Any) -> str:
    image = BytesIO()
    figure.savefig(
        image, format="webp", dpi=DPI, pil_kwargs={"quality": 85, "method": 2}, **options
    )
    return f"data:image/webp;base64,{b64encode(image.getvalue()).decode()}"


@dataclass(frozen=True)
class Page:
    title: str
    #: The figures under the title.
    headlines: dict[str, str]
    sections: Sequence[Section | None]
    #: Plain sentences for a reader who goes no further, under their headings.
    brief: dict[str, str] = field(default_factory=dict)


def write_page(
    path: PathLike, content: Page, subtitle: str, files: Sequence[str], command: str
) -> None:
    def for_a_client(text: Any) -> Any:
        """The library's sentences, without the folders of the files or such as 1.1e+02 nT."""
        if type(text) is not str or text is command or text.startswith("data:"):
            return text
        for file in files:
            text = text.replace(file, Path(file).name or file)
        return _WITH_EXPONENT.sub(lambda number: rounded(float(number[0])), text)

    templates = Environment(
        loader=PackageLoader(__package__, "."),
        autoescape=True,
        trim_blocks=True,
        finalize=for_a_client,
    )
    page = templates.get_template("report.html.jinja").render(
        vars(content),
        sections=list(filter(None, content.sections)),
        subtitle=subtitle,
        warnings=recorded_warnings(),
        command=command,
        version=__version__,
    )
    with staged(path) as scratch:
        # A file name may hold bytes that are no text at all.
        scratch.write_text(page, encoding="utf-8", errors="backslashreplace")
