"""A figure of several panels, and its files."""

import csv
import itertools
import math

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from unipd import plot


class Sheet:
    """Panels are filled in reading order. If all have the same curves, they share one legend."""

    def __init__(self, title, rows=1, columns=1, note=""):
        size = max(4.0 * columns, 6.4), 2.9 * rows + 1.1
        self.figure, self.numbers = Figure(size, layout="constrained"), []
        self.figure.suptitle(title, fontweight="bold")
        self._body, self._note = self.figure.subfigures(), note
        self._free = iter(self._body.subplots(rows, columns, squeeze=False).flat)

    def panel(self, title):
        ax = next(self._free)
        ax.set_title(title, fontsize="medium")
        return ax

    def curves(self, title, runs, x="rounds", y="gap", *, ordered=False, **options):
        """A panel of `plot.convergence`. Runs that are `ordered` go from dark to light."""
        ax = plot.convergence(runs, x, y, ax=self.panel(title), **options)
        if ordered:
            shades = matplotlib.colormaps["viridis"](np.linspace(0, 0.85, len(runs)))
            for line, shade in zip(ax.get_lines(), shades, strict=True):
                line.set_color(shade)
        ax.locator_params(axis="x", nbins=5)
        return ax

    def save(self, path, gallery=None):
        self._add_legends()
        if self._note:
            self.figure.supxlabel(self._note, fontsize="small", color="0.3")
        path.parent.mkdir(parents=True, exist_ok=True)
        self.figure.savefig(f"{path}.png", dpi=150)
        self.figure.set_layout_engine("none")  # the layout is found, and finding it is slow
        self.figure.savefig(f"{path}.pdf")
        with open(f"{path}.csv", "w", newline="", encoding="utf-8") as file:
            header = ("panel", "curve", "x is", "x", "y is", "y")
            csv.writer(file).writerows(itertools.chain([header], self.numbers, self._points()))
        if gallery:
            gallery.mkdir(parents=True, exist_ok=True)
            with Image.open(f"{path}.png") as image:
                small = image.convert("RGB").reduce(2).quantize(128, Image.Quantize.MAXCOVERAGE)
            small.save(gallery / f"{path.name}.png", optimize=True)

    def _add_legends(self):
        axes = [ax for ax in self._body.axes if ax.get_legend()]
        entries = [dict(zip(*ax.get_legend_handles_labels()[::-1], strict=True)) for ax in axes]
        longest = max(entries, key=len, default={})
        shared = all(own.keys() <= longest.keys() for own in entries)
        look = {"frameon": False, "handlelength": 2.5, "fontsize": "small"}
        for ax in axes:
            below = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.25), "columnspacing": 1}
            ax.legend(ncols=3, **below, **look).set_visible(not shared)
        if not shared:
            self.figure.set_figheight(1.15 * self.figure.get_figheight())
        elif longest:
            inches = sum(0.7 + 0.07 * len(label) for label in longest)
            columns = math.ceil(len(longest) / math.ceil(inches / self.figure.get_figwidth()))
            self._body.legend(
                longest.values(), longest, loc="outside lower center", ncols=columns, **look
            )

    def _points(self):
        for ax in self._body.axes:
            title = ax.get_title().replace("\n", "; ")
            for line in ax.get_lines():
                for x, y in line.get_xydata():
                    yield title, line.get_label(), ax.get_xlabel(), x, ax.get_ylabel(), y
