"""Positions as imaging tools save them: their axes, their units, and left and right."""

import json

import mne
import numpy as np
import pytest

from eyespike.io.electrodes import read_electrodes
from eyespike.io.montages import read_montage
from eyespike.params.inputs import Electrodes
from io_helpers import opened, refused, signals, write, write_fif

NAMES = ["LA1", "LA2", "LA3", "RH1", "RH2", "RH3"]
RAS = np.array([[-22, -4, -20], [-27, -3.5, -19], [-32, -3, -18], [26, -24, -12], [31, -24, -11], [36, -25, -10]])
LPS, VOXELS = RAS * [-1, -1, 1], 2 * RAS + 256
CAP = ["Fp1", "Fp2", "F7", "F3", "Fz", "F4", "F8", "C3", "Cz", "C4", "P3", "Pz", "P4", "O1", "O2"]


def read(path, **settings):
    return read_electrodes(Electrodes(file=path, **settings))


def rows(xyz, names=NAMES, *more):
    return [[name, *point, *rest] for name, point, *rest in zip(names, xyz, *more, strict=True)]


def table(folder, xyz, *titles, header="name\tx\ty\tz", names=NAMES):
    return write(folder / "e.tsv", *titles, header, *rows(xyz, names))


def resaved(folder, lines, sep):
    """As written; and in upper case, with another separator and encoding, and with empty rows."""
    upper = [line for row in lines for line in ([str(cell).upper() for cell in row], [""] * len(row))]
    return write(folder / "a.fcsv", *lines, sep=sep), write(folder / "b.csv", *upper, sep=";", encoding="utf-16")


def fcsv(system, xyz):
    head = [["# Markups fiducial file version = 5.6"], [f"# CoordinateSystem = {system}"]]
    head += [["# columns = id", "x", "y", "z", "vis", "label", "desc", "associatedNodeID"]]
    points = [[1, *point, 1, name, "", "", 2, 0] for name, *point in rows(xyz)]
    return [*head, *points, [1, 9, 9, 9, 1, "unplaced", "", "", 0, 0]]


@pytest.mark.parametrize(("system", "xyz"), [("LPS", LPS), (1, LPS), ("RAS", RAS), (0, RAS)])
def test_slicers_fcsv(tmp_path, system, xyz):
    for path in resaved(tmp_path, fcsv(system, xyz), ","):
        found = read(path, space="MNI")
        np.testing.assert_allclose(found.xyz, [*RAS, [np.nan] * 3])
        assert ("LPS" in str(found.notes), found.cautions) == (xyz is LPS, [])


def test_other_ways_to_state_the_axes(tmp_path):
    points = [{"label": name, "position": point} for name, *point in rows(LPS.tolist())]
    markups = write(tmp_path / "e.mrk.json", json.dumps({"markups": [{"controlPoints": points}]}))
    np.testing.assert_allclose(read(markups, space="MNI").xyz, RAS)
    for header, titles in {
        "label\tl\tp\ts": [],
        "name\tx_lps\ty_lps\tz_lps": [],
        "name\tx\ty\tz": ["# Contacts (LPS, mm)", ""],
    }.items():
        np.testing.assert_allclose(read(table(tmp_path, LPS, *titles, header=header), space="MNI").xyz, RAS)
    assert read(table(tmp_path, RAS, "MNI coordinates")).space == "MNI"
    assert read(table(tmp_path, RAS, "Coordinates before MNI normalisation")).space == "native"
    with refused("LPI, which programs read in opposite ways"):
        read(table(tmp_path, RAS, "# orientation: LPI"))
    facts = {"iEEGCoordinateSystem": "Other", "iEEGCoordinateSystemDescription": "The CT's LPS frame"}
    write(tmp_path / "ecoordsystem.json", json.dumps(facts))
    np.testing.assert_allclose(read(table(tmp_path, LPS)).xyz, RAS)


def test_brainstorms_table_of_atlas_labels(tmp_path):
    def cells(xyz):
        return [f"[{x:.3f},{y:.3f},{z:.3f}]" for x, y, z in xyz]

    labels = ["Amygdala L"] * 3 + ["Hippocampus R"] * 2 + ["N/A"]
    columns = NAMES, cells(RAS[:, [1, 0, 2]] * [1, -1, 1] + [9, 0, 45]), cells(RAS), cells(RAS + 3), labels, ["95%"] * 6
    lines = [["Channel", "SCS", "MNI", "World", "Yeo7", "Yeo7_prob"], *zip(*columns, strict=True)]
    for path in resaved(tmp_path, lines, "\t"):
        found = read(path)
        np.testing.assert_allclose(found.xyz, RAS)
        assert (found.space, found.regions[0].lower(), found.regions[-1]) == ("MNI", "amygdala l", "")
    np.testing.assert_allclose(read(path, space="native").xyz, RAS + 3)
    with refused("not in MNI space"):
        read(write(path, *(line[:2] for line in lines)), space="MNI")


def test_voxels_are_never_taken_for_millimetres(tmp_path):
    for path in resaved(tmp_path, [[*row, "D", "4 1"] for row in rows(VOXELS.astype(int))], "\t"):
        with refused("header is missing.*look like voxel indices.*to mm"):
            read(path, space="native")
    for space in (None, "native", "MNI"):
        with refused("look like voxel indices"):
            read(table(tmp_path, VOXELS, *["Coordinates in voxels of 1 mm"] * bool(space)), space=space)
    np.testing.assert_allclose(read(table(tmp_path, VOXELS), units="mm").xyz, VOXELS)
    small = VOXELS / 6  # nothing but the file's word shows these
    for header, titles in {
        "name\ti\tj\tk": [],
        "name\tvox_x\tvox_y\tvox_z": [],
        "name\tx\ty\tz": ["Units: voxels"],
    }.items():
        with refused("are voxel indices"):
            read(table(tmp_path, small, *titles, header=header))
    with refused("are voxel indices"):
        read(write(tmp_path / "e.fcsv", *fcsv(2, small), sep=","))
    both = table(tmp_path, np.c_[VOXELS, RAS], header="name\tx (voxel)\ty (voxel)\tz (voxel)\tR\tA\tS")
    np.testing.assert_allclose(read(both).xyz, RAS)


def test_left_and_right_are_checked_against_names_and_labels(tmp_path):
    french, plain = ["B'1", "B'2", "R'1", "B1", "B2", "L1"], [f"A{n}" for n in range(6)]
    for names in (NAMES, french):
        assert read(table(tmp_path, RAS, names=names), space="MNI").cautions == []
        with refused("left and right are swapped: by their names.*LPS"):
            read(table(tmp_path, LPS, names=names), space="MNI")
    for column, left in (("region", "ctx-lh-insula"), ("region", "Left-Amygdala"), ("hemisphere", "L")):
        with refused("swapped: by their labels, A0"):
            read(
                write(tmp_path / "e.tsv", f"name\tx\ty\tz\t{column}", *rows(LPS[:3], plain[:3], [left] * 3)),
                space="MNI",
            )
    # One shaft's letters may mean something else, and a native frame may have any origin.
    assert "LA1, LA2 and LA3 lie in" in read(table(tmp_path, LPS[:3], names=NAMES[:3]), space="MNI").cautions[0]
    assert read(table(tmp_path, RAS + np.array([70, 0, 0]))).cautions == []
    assert "may be swapped" in read(table(tmp_path, LPS)).cautions[0]
    source = opened(write_fif(tmp_path / "r_raw.fif", NAMES), {"file": table(tmp_path, LPS)})
    assert "may be swapped" in source.header.cautions[0]


@pytest.fixture(scope="module")
def measured():
    """A recording with a cap that is not the standard one, and the cap (mm)."""
    raw = mne.io.RawArray(signals(len(CAP), 200) / 1e6, mne.create_info(CAP, 100, "eeg"), verbose="error")
    for channel in raw.set_montage("colin27_1020").info["chs"]:
        channel["loc"][:3] *= [0.95, 1.04, 0.9]
    return raw, 1000 * np.array([channel["loc"][:3] for channel in raw.info["chs"]])


def test_a_montage_from_captrak_or_from_another_recording(tmp_path, measured):
    raw, xyz = measured
    entry = "<CapTrakElectrode><Name>{}</Name><X>{}</X><Y>{}</Y><Z>{}</Z></CapTrakElectrode>"
    marks = [["Nasion", 0, 110, 0], ["LPA", -80, 0, 0], ["RPA", 80, 0, 0]]
    listed = "".join(entry.format(*row) for row in marks + rows(xyz, CAP))
    captrak = write(tmp_path / "cap.bvct", f"<File><CapTrakElectrodeList>{listed}</CapTrakElectrodeList></File>")
    raw.save(tmp_path / "first_raw.fif", verbose="error")
    for path in (captrak, tmp_path / "first_raw.fif"):
        np.testing.assert_allclose(read_montage(path, CAP[::-1], tmp_path)[0].xyz, xyz[::-1], atol=0.01)
    raw.get_montage().save(tmp_path / "cap-dig.fif", verbose="error")
    np.testing.assert_allclose(read_montage(tmp_path / "cap-dig.fif", CAP, tmp_path)[0].xyz[:, 0].mean(), 0, atol=3)
    with refused("none of its electrodes has a position"):
        read_montage(write_fif(tmp_path / "r_raw.fif", CAP), CAP, tmp_path)


def test_a_recordings_own_mirrored_cap_is_refused(tmp_path, measured):
    raw = measured[0].copy()
    for channel in raw.info["chs"]:
        channel["loc"][0] *= -1
    raw.save(tmp_path / "r_raw.fif", verbose="error")
    with refused("left and right are swapped"):
        opened(tmp_path / "r_raw.fif")
    assert opened(tmp_path / "r_raw.fif", {"montage": "colin27_1020"}).header.channels.x[0] < 0
