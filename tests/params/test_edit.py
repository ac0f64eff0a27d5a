"""Saving into a params file changes one value, however the file is written."""

import re
from itertools import count

from hypothesis import given, settings
from hypothesis import strategies as st

from eyespike import load_params
from eyespike.init.render import Draft, render
from eyespike.params.edit import save_settings

NAMES = st.lists(st.sampled_from(["A1", "A2", "01", "G 3", "B'4", "x #5", "é", "no", "a: b"]), max_size=4, unique=True)
SPANS = st.lists(st.sampled_from([[1, 2], [3.5, 4.0], [10, 12.25]]), max_size=3, unique_by=str)
VALUES = {
    "channels.bad": NAMES,
    "channels.types.eog": NAMES,
    "bad_spans": SPANS,
    "review.added_blinks": SPANS,
    "gamma.band": st.sampled_from([[60, 90], [65.5, 115]]),
    "gamma.q": st.sampled_from([0.02, 0.03]),
    "cleaning.method": st.sampled_from(["ica", "none"]),
    "contrasts.effect": st.sampled_from([["a", "b"], {"slope": "rt"}, {"slope": "size"}]),
}


class Writer:
    """Writes a tree in a style that is drawn anew at each place, with numbered comments wherever one can stand."""

    def __init__(self, draw):
        self.pick, self.numbers = lambda *options: draw(st.sampled_from(options)), count()

    def end(self, indent=0):
        beside, below = (f"# c{next(self.numbers)}: [it's, {{so" for _ in range(2))
        return self.pick("", "", f"  {beside}") + self.pick(
            "\n", "\n", "\n\n", f"\n{' ' * self.pick(0, indent, 9)}{below}\n"
        )

    def flow(self, value, indent):
        if not isinstance(value, dict | list):
            quoted = [f'"{value}"', "'" + str(value).replace("'", "''") + "'"]
            return self.pick(*[str(value)] * (not re.search("[#:]", str(value))), *quoted)
        if isinstance(value, dict):
            ends, items = "{}", [f"{key}: {self.flow(item, indent)}" for key, item in value.items()]
        else:
            ends, items = "[]", [self.flow(item, indent) for item in value]
        if self.pick(True, True, False):
            return ends[0] + ", ".join(items) + ends[1]
        inner = " " * (indent + 2)
        return ends[0] + self.end() + "".join(f"{inner}{item},{self.end()}" for item in items) + inner + ends[1]

    def after(self, value, indent, in_mapping=True):
        """What follows a colon or a dash."""
        if value in ([], {}) and in_mapping and self.pick(True, False):
            return self.end(indent)
        if not isinstance(value, dict | list) or not value or self.pick(True, False, False):
            own_line = self.end(indent) + " " * (indent + 2)
            return self.pick(" ", " ", "   ", own_line) + self.flow(value, indent) + self.end(indent)
        flush = isinstance(value, list) and in_mapping
        return self.end(indent) + self.block(value, indent + self.pick(*[0] * flush, 2, 4))

    def block(self, value, indent):
        if isinstance(value, list):
            return "".join(f"{' ' * indent}-{self.after(item, indent, False)}" for item in value)
        spelt = {key: self.pick(key, key, f"'{key}'", f"{key} ") for key in value}
        return "".join(f"{' ' * indent}{spelt[key]}:{self.after(item, indent)}" for key, item in value.items())


@st.composite
def files(draw):
    tree = {"subject": "01", "recording": "a.edf", "trials": {"event": 7}}
    for dotted in draw(st.lists(st.sampled_from(list(VALUES)), min_size=3, unique=True)):
        *sections, last = dotted.split(".")
        node = tree
        for section in sections:
            node = node.setdefault(section, {})
        node[last] = draw(VALUES[dotted].filter(bool) if "types" in dotted else VALUES[dotted])
    writer = Writer(draw)
    text = writer.pick("", "---\n", "# top\n") + writer.block(tree, 0) + writer.pick("", "...\n")
    return writer.pick(text, text.rstrip("\n")), writer.pick("\n", "\r\n"), writer.pick("utf-8", "utf-8-sig")


@settings(max_examples=150, phases=["generate"])  # shrinking such a text takes minutes
@given(files(), st.data())
def test_only_that_value_changes(tmp_path_factory, written, data):
    (text, newline, encoding), file = written, tmp_path_factory.getbasetemp() / "edited.yaml"
    key = data.draw(st.sampled_from(list(VALUES)))
    change = {key: data.draw(VALUES[key])}
    file.write_text(text, encoding, newline=newline)
    wanted, start = load_params(file, change), file.read_bytes()[:3]
    save_settings(file, change)
    assert load_params(file) == wanted
    after = file.read_text(encoding)
    assert re.findall("# .*", after) == re.findall("# .*", text)
    assert file.read_bytes() == after.replace("\n", newline).encode(encoding)
    assert file.read_bytes()[:3] == start
    # The other sections keep every character.
    sections = [re.findall(r"(?ms)^'?(\w+)'? ?:(.*?)\s*(?=^[\w'.]|\Z)", one) for one in (text, after)]
    others = [{name: body for name, body in one if name != key.split(".")[0]} for one in sections]
    assert {name: re.sub(r"\s+#.*", "", body) for name, body in others[0].items()} == {
        name: re.sub(r"\s+#.*", "", body) for name, body in others[1].items()
    }


def test_a_long_list_in_a_file_of_init_changes_by_its_items_alone(tmp_path):
    bad = [f"LONG{n}" for n in range(20)]
    text = render(Draft({"subject": "01", "recording": "a.edf", "channels": {"bad": bad}}), everything=True)
    text = text.replace("- LONG3\n", "- LONG3  # loose\n").replace("- LONG5\n", "- LONG5  # hums\n")
    (file := tmp_path / "p.yaml").write_text(text, encoding="utf-8")
    save_settings(file, {"channels.bad": [name for name in [*bad, "NEW"] if name != "LONG5"]})
    expected = text.replace("- LONG5  #", "#").replace("- LONG19\n", "- LONG19\n    - NEW\n")
    assert file.read_text(encoding="utf-8") == expected
    save_settings(file, {"review.added_saccades": [1.5]})
    assert file.read_text(encoding="utf-8").replace("review:\n  added_saccades: [1.5]\n", "") == expected
    file.write_text(file.read_text(encoding="utf-8").replace("# projectors: true", "projectors: false"), "utf-8")
    assert not load_params(file).channels.projectors  # the new section has not come between a section and its lines


def test_what_shares_a_value_through_an_alias_keeps_it(tmp_path):
    text = "subject: 1\nrecording: a.edf\nchannels:\n  bad: &noisy [A1, A2]\nregions:\n  pole: *noisy  # same\n"
    for key, bad, pole in (("channels.bad", ["B"], ["A1", "A2"]), ("regions.pole", ["A1", "A2"], ["B"])):
        (file := tmp_path / "p.yaml").write_text(text)
        save_settings(file, {key: ["B"]})
        assert (load_params(file).channels.bad, load_params(file).regions["pole"]) == (bad, pole)
        assert file.read_text().endswith("  # same\n")
