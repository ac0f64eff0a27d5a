"""Regions from labels, settings, a labelled volume and the groups of sensors."""

import nibabel
import numpy as np
import pytest

from eyespike import InputError, Subject
from eyespike.io.atlas import label_contacts
from eyespike.io.labels import parse_label, sensor_groups
from eyespike.stages import regions

SPELLINGS = {
    "fusiform": "ctx-lh-fusiform, Fusiform_L, left fusiform gyrus, ctx_lh_G_oc-temp_lat-fusifor, fusiform (L)",
    "hippocampus": "Left-Hippocampus, Hippocampus_L, L hippocampus, LeftHippocampus, lh.HPC",
    "middle temporal": "ctx-lh-middletemporal, Temporal_Mid_L, L MTG, Left Middle Temporal Gyrus",
    "parahippocampal": "ctx-lh-parahippocampal, ParaHippocampal_L",
    "temporal pole": "ctx-lh-temporalpole, Temporal_Pole_Sup_L, ctx_lh_Pole_temporal",
    "rostral middle frontal": "ctx-lh-rostralmiddlefrontal",
    "postcentral": "ctx-lh-postcentral, Postcentral_L",
    "": "Left-Cerebral-White-Matter, wm-lh-fusiform, ctx-lh-unknown, Left-Inf-Lat-Vent, Left-choroid-plexus",
}


def test_every_scheme_gives_a_region_one_name():
    for region, labels in SPELLINGS.items():
        assert {parse_label(label) for label in labels.split(", ")} == {(region, "left")}
    assert [parse_label(one) for one in ("ctx-rh-insula", "Insula", "n/a")] == [
        ("insula", "right"),
        ("insula", ""),
        ("", ""),
    ]


def test_sensors_fall_in_the_usual_groups():
    usual = {"Fp1": "frontal", "Fz": "frontal", "T7": "temporal", "TP8": "temporal", "C4": "central", "Pz": "parietal"}
    usual |= {"PO7": "occipital", "O2": "occipital", "E17": ""}
    found = sensor_groups(list(usual), np.full((len(usual), 3), np.nan))
    assert [group for group, _ in found] == list(usual.values())
    assert [side for _, side in found[:4]] == ["left", "", "left", "right"]
    helmet = np.array([[0, 130, 80], [-115, 10, 35], [10, -105, 50]])
    assert [group for group, _ in sensor_groups(["a", "b", "c"], helmet)] == ["frontal", "temporal", "occipital"]


def test_a_volume_labels_contacts_by_the_nearest_grey_matter(tmp_path):
    volume, affine = np.zeros((30, 10, 10), np.int16), np.diag([-2.0, 2, 2, 1])  # x runs from right to left
    affine[:3, 3] = 30, -10, -10
    volume[:5], volume[5:12], volume[25:] = 2007, 41, 17
    xyz = np.array([[26, 0, 0], [20, 0, 0], [12, 0, 0], [-6, 0, 0], [-24, 0, 0], [np.nan] * 3])
    for name in ("aparc+aseg.nii.gz", "mine.nii"):
        nibabel.save(nibabel.Nifti1Image(volume, affine), tmp_path / name)
    expected = ["ctx-rh-fusiform", "ctx-rh-fusiform", "Right-Cerebral-White-Matter", "", "Left-Hippocampus", ""]
    assert label_contacts(tmp_path / "aparc+aseg.nii.gz", xyz) == expected
    with pytest.raises(InputError, match="coordinates of the electrodes table"):
        label_contacts(tmp_path / "aparc+aseg.nii.gz", xyz + 128)
    with pytest.raises(InputError, match=r"mine\.tsv"):  # FreeSurfer's names would be a guess
        label_contacts(tmp_path / "mine.nii", xyz)
    (tmp_path / "mine.tsv").write_text("name\tindex\nface area\t2007\nWM\t41\nCA1\t17\n")
    assert label_contacts(tmp_path / "mine.nii", xyz)[:2] == ["face area"] * 2


def test_settings_find_contacts_by_label_and_side(tiny, tmp_path):
    names = list(tiny.contacts.name)
    side, other = ("left", "right") if names[0][0] == "L" else ("right", "left")
    wanted = {"pole": {"label": "ctx-temporalpole"}, "own": {"label": ["pole", "Amygdala"], "side": side}}
    wanted |= {"other": {"label": f"{other} amygdala"}, "listed": names[3:5]}
    subject = Subject(tiny.params_file, tmp_path, {"regions": wanted})
    found = regions.by_channel(subject).groupby("region").channel.agg(list).to_dict()
    assert found == {"pole": names[:4], "own": names, "listed": names[3:5]}
    places = regions.about(subject)["places"]
    assert (len(places["channel"]), set(places["side"]), set(places["kind"])) == (14, {side}, {"ieeg"})
