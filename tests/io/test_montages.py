"""Scalp caps: MNE's montages, montage files, digitised positions, and names that carry their reference."""

import mne
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from eyespike import Subject, load_params
from eyespike.init import write_params
from eyespike.run import preflight
from io_helpers import column, notes, opened, refused, signals, write, write_edf, write_fif


def lettered(n):
    return [f"{'ABCDEFGH'[place // 32]}{place % 32 + 1}" for place in range(n)]


def cap(name):
    """Names, and positions (mm) as MNE puts them on a head."""
    montage = mne.channels.make_standard_montage(name)
    info = mne.create_info(montage.ch_names, 100.0, "eeg").set_montage(montage)
    return montage.ch_names, 1000 * np.array([channel["loc"][:3] for channel in info["chs"]])


def placed(folder, names, **electrodes):
    header = opened(write_fif(folder / "r_raw.fif", names, signals(len(names), 200)), electrodes or None).header
    assert header.space == "head"
    return header.channels[["x", "y", "z"]].to_numpy()


@pytest.mark.parametrize(
    ("montage", "names"),
    [
        ("biosemi32", lettered(32)),
        ("biosemi64", lettered(64)),
        ("biosemi64", cap("biosemi64")[0]),
        ("biosemi256", lettered(256)),
        ("GSN-HydroCel-129", [*(f"E{n}" for n in range(1, 129)), "VREF"]),
        ("GSN-HydroCel-129", [f"EEG {n:03d}" for n in range(1, 130)]),
        ("easycap-M1", [f"EEG {name}-CPz" for name in cap("easycap-M1")[0]]),
    ],
    ids=lambda value: value if isinstance(value, str) else value[-1],
)
def test_mnes_montages_in_any_order_and_with_channels_missing(tmp_path, montage, names):
    kept = np.random.default_rng(0).permutation(len(names))[:-3]
    found = placed(tmp_path, [*(names[row] for row in kept), "EXG1"], montage=montage.lower())
    np.testing.assert_allclose(found[:-1], cap(montage)[1][kept], atol=0.01)


@pytest.mark.parametrize(
    ("montage", "n", "words"),
    [
        ("biosemi128", 64, "up to 64.*fit `electrodes.montage: biosemi64"),
        ("biosemi64", 128, "up to 128.*biosemi128"),
        ("standard_1020", 64, "only 2 of.*biosemi64"),
        ("standard_1005", 256, "biosemi256"),
        ("biosemi 46", 64, "Did you mean biosemi"),
    ],
)
def test_another_cap_is_refused(tmp_path, montage, n, words):
    with refused(words):
        placed(tmp_path, lettered(n), montage=montage)


def montage_file(path, names, xyz):
    x, y, z = (xyz - [0, 0, 40]).T
    polar, azimuth = np.degrees(np.arctan2(np.hypot(x, y), z)), np.degrees(np.arctan2(y, x))
    numbers = range(1, len(names) + 1)
    match path.suffix:
        case ".sfp":
            marks = [["FidNz", 0, 9.5, -4], ["FidT9", -8.6, 0, -4], ["FidT10", 8.6, 0, -4]]
            return write(path, *marks, *zip(names, x / 10, y / 10, z / 10, strict=True))
        case ".elc":  # x to the nose
            head = ["ReferenceLabel avg", "UnitPosition mm", f"NumberPositions= {len(names)}", "Positions"]
            return write(path, *head, *zip(y, -x, z, strict=True), "Labels", *names)
        case ".loc":
            return write(path, *zip(numbers, 90 - azimuth, polar / 180, names, strict=True))
        case ".xyz":
            return write(path, *zip(numbers, x / 95, y / 95, z / 95, names, strict=True))
    entry = "<Electrode><Name>{}</Name><Theta>{}</Theta><Phi>{}</Phi><Radius>1</Radius></Electrode>"
    return write(path, "<Electrodes>", *map(entry.format, names, polar, azimuth), "</Electrodes>")


@pytest.mark.parametrize("ending", [".sfp", ".elc", ".loc", ".xyz", ".bvef"])
def test_montage_files(tmp_path, ending):
    names, xyz = cap("biosemi64")
    found = placed(tmp_path, names, montage=montage_file(tmp_path / f"cap{ending}", names, xyz))
    # Without landmarks, a cap is put where the standard one is, whose electrodes lie a little otherwise.
    assert np.linalg.norm(found - xyz, axis=1).max() < (1 if ending == ".sfp" else 30)
    np.testing.assert_allclose(*(np.linalg.norm(one - one[0], axis=1) for one in (found, xyz)), atol=1)


def test_digitised_positions(tmp_path):
    names, xyz = cap("biosemi32")

    def table(points, more=()):
        return write(tmp_path / "e.tsv", "name\tx\ty\tz", *zip([*names, *more], *(points / 1000).T, strict=True))

    np.testing.assert_allclose(placed(tmp_path, names, file=table(xyz), space="head"), xyz)
    elsewhere = Rotation.from_rotvec([1, 2, 0.5]).apply(np.r_[xyz, [[0, 95, 0], [-80, 0, 0], [80, 0, 0]]]) + 300
    np.testing.assert_allclose(
        placed(tmp_path, names, file=table(elsewhere, ["Nz", "LPA", "RPA"]), space="head", units="m"), xyz, atol=1e-3
    )
    for wrong, words in ((xyz[:, [1, 0, 2]] * [1, -1, 1], "turned by 9"), (xyz * [-1, 1, 1], "mirrored")):
        with refused(words):
            placed(tmp_path, names, file=table(wrong), space="head")


def test_names_that_carry_their_reference(tmp_path):
    names = ["Fp1", "C3", "O1", "Fz", "Fp2", "C4", "O2"]
    plain = placed(tmp_path, names)
    for references in (["CPz"] * 7, ["A1"] * 4 + ["A2"] * 3):
        labels = [f"EEG {name}-{reference}" for name, reference in zip(names, references, strict=True)]
        np.testing.assert_array_equal(placed(tmp_path, labels), plain)
        assert column(opened(tmp_path / "r_raw.fif", bad="C3").header, "bad")[labels[1]]
    chain = write_fif(tmp_path / "r_raw.fif", ["Fp1-F7", "F7-T3", "T3-T5", "T5-O1", "P3-O1", "Fz-Cz"])
    assert opened(chain).header.pairs["T5-O1"] == ("T5", "O1")


def test_init_proposes_the_cap_and_settings_may_use_its_names(tmp_path):
    names = [*lettered(64), "EXG1", "Status"]
    file = write_edf(tmp_path / "r.bdf", names, [*signals(65, 1000), np.zeros(1000)], width=3)
    assert "fit `electrodes.montage: biosemi64`" in notes(opened(file))
    (written,) = write_params(file, tmp_path / "code")
    assert (load_params(written).electrodes.montage, load_params(written).reference) == ("biosemi64", "average")
    subject = Subject(written, tmp_path, {"radial_eog": {"channels": ["Fp1", "Fp2"], "reference": "Pz"}})
    remarks = " ".join(preflight.check(subject.with_settings({"channels.bad": "Cz"})).remarks)
    assert "(A1 is Fp1" in remarks
    assert "listed in the params file): B16" in remarks
    egi = write_fif(tmp_path / "egi" / "r_raw.fif", [f"E{n}" for n in range(1, 130)], signals(129, 200))
    assert load_params(write_params(egi, tmp_path / "a")[0]).electrodes.montage == "GSN-HydroCel-129"
    montage_file(egi.with_name("r.sfp"), [f"E{n}" for n in range(1, 130)], cap("GSN-HydroCel-129")[1])
    subject = Subject(write_params(egi, tmp_path / "b")[0])
    assert subject.with_settings({"seed": 1}).params.electrodes.montage.samefile(egi.with_name("r.sfp"))
