"""Lock a release: store what that commit itself writes and offers, in a folder named after it.

Usage: python tests/released/add.py COMMIT [--demo DIR]
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

HERE = Path(__file__).parent.resolve()
KINDS = ("02", "03", "scalp1", "meg1", "motor1")  # iEEG with and without a tracker, scalp EEG, MEG and motor mapping
CACHED = "detection.saccades"
# Run under the release: every setting at its default, or else as in no-defaults.yaml.
EVERY_KEY = """
import sys
from pathlib import Path
from ruamel.yaml import YAML
from eyespike import load_params
from eyespike.params.reference import settings

def filled(node):
    if isinstance(node, dict):
        return {key: filled(value) for key, value in node.items()}
    if isinstance(node, list | tuple):
        return [filled(value) for value in node]
    return node.name if isinstance(node, Path) else node

def keys(node, prefix=""):
    if isinstance(node, list) and node and isinstance(node[0], dict):
        node = node[0]
    if node not in (None, [], {}):
        yield prefix[:-1]
    for key, value in node.items() if isinstance(node, dict) else []:
        yield from keys(value, f"{prefix}{key}.")
        yield from keys(value, f"{prefix}NAME.")

yaml = YAML(typ="safe")
yaml.default_flow_style = None
missing = {key for key, _, _ in settings()}
for name, given in zip(("every-key", "other-keys"), Path(sys.argv[1]).read_text().split("---"), strict=True):
    (file := Path(sys.argv[2], f"{name}.yaml")).write_text(given)
    tree = filled(load_params(file).model_dump(exclude_unset=name == "other-keys"))
    missing -= set(keys(tree))
    yaml.dump(tree, file)
if missing:
    sys.exit(f"Give these a value in no-defaults.yaml: {missing}")
"""


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("--demo", type=Path, help="where that commit has already run `eyespike demo --all`")
    options = parser.parse_args()
    with TemporaryDirectory() as scratch:
        checkout, target = Path(scratch, "checkout"), Path(scratch, options.commit)
        subprocess.run(["git", "clone", "--quiet", HERE.parents[1], checkout], check=True)
        subprocess.run(["git", "-C", checkout, "checkout", "--quiet", options.commit], check=True)

        def release(*arguments):
            environment = os.environ | {"PYTHONPATH": str(checkout / "lib")}
            command = [sys.executable, *map(str, arguments)]
            return subprocess.run(command, env=environment, check=True, stdout=subprocess.PIPE).stdout

        demo = (options.demo or Path(scratch, "demo")).resolve()
        if not options.demo:
            release("-m", "eyespike", "demo", "--all", "--out", demo)
        for name in ("notebooks", "params"):
            shutil.copytree(checkout / name, target / name)
        release("-c", EVERY_KEY, HERE / "no-defaults.yaml", target / "params")
        for label in KINDS:  # each table once, from the first subject that has it
            results, kept = target / "results" / f"sub-{label}", [file.name for file in target.glob("*/*/tables/*")]
            shutil.copytree(demo / f"sub-{label}" / "tables", results / "tables", ignore=shutil.ignore_patterns(*kept))
            shutil.copy(demo / f"sub-{label}" / "summary.json", results)
        shutil.copytree(demo / "sub-02" / ".cache" / CACHED, target / "cache" / CACHED)
        for manifest in target.glob("cache/*/*/depends.json"):
            depends = json.loads(manifest.read_bytes())
            manifest.write_text(json.dumps({key: depends[key] for key in depends if not key.startswith("file:")}))
        params = [file for file in sorted(target.glob("params/*.yaml")) if file.stem != "study"]
        (target / "offered.json").write_bytes(release(HERE / "offered.py", checkout, target / "results", *params))
        shutil.copytree(target, HERE / options.commit)


if __name__ == "__main__":
    main()
