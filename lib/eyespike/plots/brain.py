"""The fsaverage5 brain, from nilearn's wheel, with the eyes: as flat pictures and as a 3-D scene."""

import base64
import io
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, ImageDraw, ImageFilter

from eyespike.methods.head.anatomy import EYE_RADIUS, EYES, ORBITS
from eyespike.plots import marks, theme
from eyespike.plots.marks import Spec
from eyespike.plots.view import Panel

_PIXELS_PER_MM = 2.5
_EYE_COLOR = "#bfe0f5"


@dataclass(frozen=True)
class Viewpoint:
    """Which MNI axes run across and up the picture, their ranges (mm), and the direction toward the viewer."""

    title: str
    across: int
    up: int
    x_range: tuple[float, float]
    y_range: tuple[float, float]
    toward: tuple[float, float, float]


VIEWPOINTS = {
    "ventral": Viewpoint("From below (left on the left)", 0, 1, (-78, 78), (-108, 78), (0, 0, -1)),
    "left": Viewpoint("From the left", 1, 2, (78, -108), (-56, 84), (-1, 0, 0)),
    "right": Viewpoint("From the right", 1, 2, (-108, 78), (-56, 84), (1, 0, 0)),
    "dorsal": Viewpoint("From above", 0, 1, (-78, 78), (-108, 78), (0, 0, 1)),
}


@cache
def surface() -> tuple[np.ndarray, np.ndarray]:
    """Vertices (n, 3; mm) and triangles (m, 3) of both pial surfaces."""
    import nibabel

    # Importing nilearn itself takes seconds, and only its files are needed.
    package = find_spec("nilearn")
    folder = Path(str(package and package.origin)).parent / "datasets" / "data" / "fsaverage5"
    images: list[Any] = [nibabel.load(folder / f"pial_{side}.gii.gz") for side in ("left", "right")]
    (left, left_faces), (right, right_faces) = (image.agg_data() for image in images)
    return np.vstack([left, right]), np.vstack([left_faces, right_faces + len(left)])


def picture(view: str, tint: np.ndarray | None = None) -> str:
    """The shaded brain as a data URI. ``tint`` is (vertices, 3) RGB from 0 to 1."""
    point, (vertices, faces) = VIEWPOINTS[view], surface()
    corners = vertices[faces]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    facing = normals @ point.toward / np.linalg.norm(normals, axis=1)
    colours = (0.62 + 0.33 * facing)[:, None] * (np.ones(3) if tint is None else tint[faces].mean(axis=1))
    size = np.abs([np.diff(point.x_range)[0], np.diff(point.y_range)[0]]) * _PIXELS_PER_MM * 2
    origin = np.array([point.x_range[0], point.y_range[1]])
    extent = np.array([point.x_range[1], point.y_range[0]]) - origin
    pixels = (corners[:, :, [point.across, point.up]] - origin) / extent * size
    order = np.argsort(corners.mean(axis=1) @ point.toward)
    order = order[facing[order] > 0]
    image = Image.new("RGB", (int(size[0]), int(size[1])), "white")
    draw = ImageDraw.Draw(image)
    for triangle, colour in zip(
        pixels[order].reshape(-1, 6).tolist(), (255 * colours[order]).astype(int).tolist(), strict=True
    ):
        draw.polygon(triangle, fill=tuple(colour))
    buffer = io.BytesIO()
    image.filter(ImageFilter.GaussianBlur(2)).reduce(2).save(buffer, "JPEG", quality=82)
    return "data:image/jpeg;base64," + base64.b64encode(buffer.getvalue()).decode()


_plain_picture = cache(picture)


def flat(view: str, traces: list[Spec], source: Any = None, height: int = 340, **layout: Any) -> Panel:
    """Traces in MNI millimetres over a picture of the brain and eyes. ``source`` replaces the plain picture."""
    point = VIEWPOINTS[view]
    backdrop = {
        "source": _plain_picture(view) if source is None else source,
        "xref": "x", "yref": "y", "x": point.x_range[0], "y": point.y_range[1],
        "sizex": abs(point.x_range[1] - point.x_range[0]), "sizey": point.y_range[1] - point.y_range[0],
        "sizing": "stretch", "layer": "below",
    }  # fmt: skip
    bare = {"showgrid": False, "zeroline": False, "constrain": "domain"}
    x = marks.axis(f"MNI {'xyz'[point.across]} (mm)", range=point.x_range, **bare)
    y = marks.axis(f"MNI {'xyz'[point.up]} (mm)", range=point.y_range, scaleanchor="x", **bare)
    return marks.panel(_eyes(point) + traces, x, y, point.title, height=height, images=[backdrop], **layout)


def _eyes(point: Viewpoint) -> list[Spec]:
    """Each eyeball, and two of its muscles running back to the orbit's apex."""
    turn, traces = np.linspace(0, 2 * np.pi, 30), []
    for eye, orbit in zip(EYES[:, [point.across, point.up]], ORBITS[:, [point.across, point.up]], strict=True):
        side = np.array([[0, 1], [-1, 0]]) @ (orbit - eye) / np.linalg.norm(orbit - eye) * EYE_RADIUS
        muscles = np.array([eye + side, orbit + 0.7 * (orbit - eye), eye - side])
        ball = marks.line(
            eye[0] + EYE_RADIUS * np.cos(turn), eye[1] + EYE_RADIUS * np.sin(turn), color=theme.SKY, width=1
        )
        traces += [
            marks.line(muscles[:, 0], muscles[:, 1], color=theme.RED, width=1.5),
            ball | {"fill": "toself", "fillcolor": _EYE_COLOR},
        ]
    return [trace | {"hoverinfo": "skip", "opacity": 0.85} for trace in traces]


def interpolate(positions: np.ndarray, values: np.ndarray, width: float = 7.0) -> np.ndarray:
    """Each vertex's Gaussian-weighted mean of the contacts' values; NaN beyond two widths (mm) of any."""
    squared = np.array([np.sum((surface()[0] - position) ** 2, axis=1) for position in positions])
    weights = np.exp(-squared / (2 * width**2))
    return np.where(squared.min(axis=0) < (2 * width) ** 2, values @ weights / (weights.sum(axis=0) + 1e-30), np.nan)


def scene(positions: np.ndarray, names: list[str], values: np.ndarray, label: str) -> Panel:
    """Contacts and eyes around a brain that can be turned, with the values spread over its surface."""
    vertices, faces = surface()
    top = marks.limit(values)
    painted = np.nan_to_num(interpolate(positions, values)[faces].mean(axis=1), nan=-top / 20)
    # The lowest stretch of the scale is grey, for cortex that no contact is near.
    scale = [[0, "#dddddd"], [0.04, "#dddddd"], [0.048, "#440154"], [0.29, "#3b528b"], [0.52, "#21918c"]]
    cortex = _mesh(vertices, faces) | {
        "intensity": painted, "intensitymode": "cell", "cmin": -top / 20, "cmax": top, "showscale": False, "opacity": 1,
        "colorscale": [*scale, [0.76, "#5ec962"], [1, "#fde725"]],
        "lighting": {"ambient": 0.7, "diffuse": 0.45, "specular": 0.05},
    }  # fmt: skip
    turn, tilt = np.meshgrid(np.linspace(0, 2 * np.pi, 17), np.linspace(0, np.pi, 9))
    ball = np.column_stack(
        [(np.cos(turn) * np.sin(tilt)).ravel(), (np.sin(turn) * np.sin(tilt)).ravel(), np.cos(tilt).ravel()]
    )
    eyes = [_mesh(eye + EYE_RADIUS * ball) | {"alphahull": 0, "color": _EYE_COLOR} for eye in EYES]
    contacts = {
        "type": "scatter3d", "mode": "markers", "showlegend": False, **dict(zip("xyz", positions.T, strict=True)),
        "marker": {"color": values, "coloraxis": "coloraxis", "size": 5, "line": {"color": "black", "width": 2}},
    }  # fmt: skip
    hidden = {f"{name}axis": {"visible": False} for name in "xyz"}
    eye = {"x": 1.4 * float(np.sign(np.median(positions[:, 0])) or 1), "y": 0.4, "z": -0.85}
    layout = {
        "scene": {"aspectmode": "data", "camera": {"eye": eye}, **hidden},
        "coloraxis": marks.colors(label, 0, top),
    }
    traces = [cortex, *eyes, marks.pickable(contacts, names, "%{marker.color:.3~g}")]
    return Panel(traces, layout | {"height": 440, "margin": {"l": 0, "r": 0, "t": 0, "b": 0}}, wide=True)


def _mesh(vertices: np.ndarray, faces: np.ndarray | None = None) -> Spec:
    indices = {} if faces is None else dict(zip("ijk", faces.T, strict=True))
    return {"type": "mesh3d", "hoverinfo": "skip", **dict(zip("xyz", vertices.T, strict=True)), **indices}
