"""The chart on the manual's performance page."""

import matplotlib
from matplotlib.figure import Figure
from matplotlib.ticker import StrMethodFormatter

COLOURS = ["#1d4ed8", "#60a5fa", "#b45309", "#4b5563", "#9ca3af"]


def draw(medians, path):
    """``medians`` has microseconds, by contender and then by the number of grants."""
    matplotlib.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "chart"})
    figure = Figure(figsize=(8, 4), layout="constrained")
    axes = figure.subplots()
    for (name, by_size), colour in zip(medians.items(), COLOURS, strict=True):
        sizes, times = list(by_size), list(by_size.values())
        axes.loglog(sizes, times, marker="o", color=colour)
        place = {"xytext": (8, 0), "textcoords": "offset points", "va": "center"}
        axes.annotate(name, (sizes[-1], times[-1]), color=colour, **place)
    axes.set_xticks(sizes, [f"{size:,}" for size in sizes])
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    axes.minorticks_off()
    axes.set(xlabel="The user's grants", ylabel="Microseconds for one check (median)")
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(axis="y", color="#e5e7eb")
    figure.savefig(path, metadata={"Date": None} if str(path).endswith(".svg") else None)
