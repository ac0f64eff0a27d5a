"""Anatomical labels in one spelling, whether FreeSurfer, AAL or a person wrote them; and the groups of sensors."""

import re
from functools import cache

import numpy as np

from eyespike.io.kinds import standard_positions
from eyespike.io.names import name_key

_SIDES = dict.fromkeys(["l", "lh", "lt", "left"], "left") | dict.fromkeys(["r", "rh", "rt", "right"], "right")
_FILLERS = {"ctx", "cortex", "gyrus", "gyri", "proper", "hemisphere", "of", "the"}
_NO_GREY_MATTER = re.compile(
    r"\b(wm|white ?matter|unknown|unde(fined|termined)|unlabell?ed|none|n ?a|nan|background|no label|not found|csf"
    r"|vent(ricles?)?|choroid|vessel|cc|corpus ?callosum|medial wall|chiasm|out|outside|skull|bone|lesion)\b"
    r"|^(white)?$"
)
_PLACES = (
    "superior", "inferior", "middle", "medial", "lateral", "anterior", "posterior", "rostral", "caudal", "transverse",
    "isthmus",
)  # fmt: skip
# The Desikan-Killiany atlas runs its words together.
_RUN_TOGETHER = re.compile(
    rf"\b({'|'.join(_PLACES)}|pars|temporal|frontal)(?=middle|anterior|frontal|temporal|parietal|occipital"
    r"|orbit|cingulate|opercularis|triangularis|pole)"
)
_WORDS = {
    "sup": "superior", "inf": "inferior", "mid": "middle", "med": "medial", "lat": "lateral", "ant": "anterior",
    "post": "posterior", "cingulum": "cingulate", "hippocampal": "hippocampus", "hipp": "hippocampus",
    "hpc": "hippocampus", "amy": "amygdala", "amyg": "amygdala", "insular": "insula", "heschls": "heschl",
    "parahippocampus": "parahippocampal", "stg": "superior temporal", "mtg": "middle temporal",
    "itg": "inferior temporal", "sfg": "superior frontal", "mfg": "middle frontal", "ifg": "inferior frontal",
    "ofc": "orbitofrontal", "acc": "anterior cingulate", "pcc": "posterior cingulate",
}  # fmt: skip
#: What Destrieux and AAL call the regions that Desikan and Killiany have too.
_SAME = {
    "lateral g oc temp fusifor": "fusiform", "medial g oc temp lingual": "lingual",
    "medial g oc temp parahip": "parahippocampal", "pole temporal": "temporal pole",
    "superior temporal pole": "temporal pole", "middle temporal pole": "temporal pole",
    "inferior frontal oper": "pars opercularis", "inferior frontal tri": "pars triangularis",
    "heschl": "transverse temporal", "calcarine": "pericalcarine", "paracentral lobule": "paracentral",
    "superior parietal lobule": "superior parietal", "inferior parietal lobule": "inferior parietal",
}  # fmt: skip
# Rows of the 10-05 system, by what begins a name. The first that fits counts.
_SENSOR_GROUPS = {
    "temporal": r"(f?ft|f?t+|t+p+)\d",
    "frontal": r"(n|nfp|fp|afp?|aff|f|ffc)[\dz]",
    "central": r"(fcc?|cc?p?)[\dz]",
    "parietal": r"(cpp|p|ppo)[\dz]",
    "occipital": r"(poo?|oi?|i)[\dz]",
}
_CENTRE = np.array([0.0, 15.0, 45.0])  # mm, of the head in its own frame
_MIDLINE = 0.05  # the sine of a sensor's angle from it


@cache
def parse_label(label: str) -> tuple[str, str]:
    """A label's region and side. The region is "" for white matter and the like, the side if the label gives none.

    Examples
    --------
    >>> [parse_label(one) for one in ("ctx-lh-superiortemporal", "Temporal_Sup_R", "STG", "wm-lh-fusiform")]
    [('superior temporal', 'left'), ('superior temporal', 'right'), ('superior temporal', ''), ('', 'left')]
    """
    text = re.sub(r"\b(Left|Right)(?=[A-Z])", r"\1 ", label).casefold().replace("'", "").replace("’", "")
    words = re.findall(r"[^\W_]+", text)
    sides = {_SIDES[word] for word in words if word in _SIDES}
    side = sides.pop() if len(sides) == 1 else ""
    text = " ".join(word for word in words if word not in _SIDES and word not in _FILLERS)
    if _NO_GREY_MATTER.search(text):
        return "", side
    text = _RUN_TOGETHER.sub(r"\1 ", _RUN_TOGETHER.sub(r"\1 ", text))
    words = " ".join(_WORDS.get(word, word) for word in text.split()).split()
    text = " ".join(sorted(words, key=lambda word: word not in _PLACES))  # AAL puts them last
    return _SAME.get(text, text), side


def has_label(label: str, wanted: str) -> bool:
    """Does a contact's label hold all the words of the ``wanted`` one, whatever their sides?"""
    words = set(parse_label(wanted)[0].split())
    return words <= set(parse_label(label)[0].split()) if words else label.casefold() == wanted.casefold()


def sensor_groups(names: list[str], positions: np.ndarray) -> list[tuple[str, str]]:
    """The group and side of each scalp electrode or MEG sensor, or "" for what is unknown.

    A sensor goes with the 10-05 site that lies in its direction from the head's centre. One without ``positions``
    (n, 3; mm in the head's frame) goes by its name.
    """
    sites = {
        key: (group, place)
        for key, place in standard_positions().items()
        if (group := next((name for name, row in _SENSOR_GROUPS.items() if re.match(row, key)), ""))
    }
    groups, places = zip(*sites.values(), strict=True)
    directions = (places - _CENTRE) / np.linalg.norm(places - _CENTRE, axis=1, keepdims=True)
    found = []
    for name, position in zip(names, positions, strict=True):
        if np.isnan(position).any() and name_key(name) not in sites:
            found.append(("", ""))
            continue
        toward = (sites[name_key(name)][1] if np.isnan(position).any() else position) - _CENTRE
        x = toward[0] / np.linalg.norm(toward)
        found.append(
            (groups[np.argmax(directions @ toward)], "" if abs(x) < _MIDLINE else ("left", "right")[int(x > 0)])
        )
    return found
