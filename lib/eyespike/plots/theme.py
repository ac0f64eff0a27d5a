"""Colours and type. The palette is Okabe and Ito's, which readers with colour blindness can tell apart."""

BLUE, ORANGE, GREEN, RED, PURPLE, SKY, YELLOW = (
    "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#F0E442",
)  # fmt: skip
INK, GREY, FAINT = "#1c2430", "#7b8491", "#e6e9ee"
PALETTE = [BLUE, RED, GREEN, ORANGE, PURPLE, SKY, INK, GREY]
BEFORE, AFTER = RED, BLUE

#: For signed values, white at zero; and for sizes.
DIVERGING = [[0, "#2166ac"], [0.25, "#92c5de"], [0.5, "#f7f7f7"], [0.75, "#f4a582"], [1, "#b2182b"]]
SEQUENTIAL = "Viridis"

_AXIS = {
    "automargin": True,
    "gridcolor": "#f0f2f5",
    "linecolor": GREY,
    "showline": True,
    "ticks": "outside",
    "ticklen": 4,
    "tickcolor": GREY,
    "zerolinecolor": "#cfd4db",
    "title": {"standoff": 8, "font": {"size": 12.5}},
}
TEMPLATE = {
    "layout": {
        "font": {"family": "system-ui, 'Segoe UI', Helvetica, Arial, sans-serif", "size": 12, "color": INK},
        "title": {"font": {"size": 13}, "x": 0.01, "xanchor": "left", "y": 1, "yanchor": "top", "pad": {"t": 8}},
        "colorway": PALETTE,
        "paper_bgcolor": "white",
        "plot_bgcolor": "white",
        "margin": {"l": 50, "r": 14, "t": 34, "b": 44},
        "legend": {
            "orientation": "h",
            "x": 0,
            "y": 0,
            "yref": "container",
            "yanchor": "bottom",
            "traceorder": "normal",
            "itemwidth": 30,
            "font": {"size": 11},
        },
        "hovermode": "closest",
        "xaxis": _AXIS,
        "yaxis": _AXIS,
    }
}
