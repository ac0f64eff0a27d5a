"""The group page: ``index.html``, from the group notebook and every subject in the output folder."""

import json
from pathlib import Path

from eyespike.errors import InputError
from eyespike.params.load import load_params
from eyespike.plots.theme import TEMPLATE
from eyespike.run import catalog
from eyespike.run.pipeline import Job, Result, locked
from eyespike.run.pool import KernelPool
from eyespike.store import provenance
from eyespike.store.results import read_json
from eyespike.support.files import write_text
from eyespike.support.words import people_count


def run_group(out_dir: Path, job: Job, kernels: KernelPool) -> Result:
    """Bring the group page up to date. ``job`` is any subject's, for the settings of how notebooks are run."""
    try:
        with locked(out_dir):
            return _run(out_dir, job, kernels)
    except InputError as error:
        return Result("group", 2, str(error))
    except OSError as error:
        return Result("group", 1, f"{error.filename or out_dir}: {error.strerror or error}. The earlier page is kept.")


def _run(out_dir: Path, job: Job, kernels: KernelPool) -> Result:
    params = load_params(job.params_file, job.overrides)
    own = catalog.own_files(params.run.notebooks) if params.run.notebooks else []
    notebook = next((file for file in own if file.stem == catalog.GROUP), catalog.Notebook(catalog.GROUP, "").path)
    page, record = out_dir / "index.html", out_dir / ".cache" / "group.json"
    table = out_dir / "tables" / "regions.tsv"
    # Only what is set, since a copy of an earlier notebook has none of these parameters.
    asked = {key: str(value) if key == "people" else value for key, value in params.group if value}
    summaries = sorted(out_dir.glob("sub-*/summary.json"))

    def state() -> dict[str, str]:
        files = [notebook, page, table, *summaries, *(summary.with_name("tables") for summary in summaries)]
        files += sorted(notebook.parent.glob("*.py"))  # what a user's own may import
        files += [params.group.people] if params.group.people else []
        keys = ("code:all", "setting:group", *(f"file:{file}" for file in files))
        return {key: provenance.state(key, params) for key in keys}

    if not job.force and read_json(record) == state():
        return Result("group", report=page)
    from eyespike.report.render import Page, Section
    from eyespike.run.execute import execute
    from eyespike.study import Study

    before, target = state(), out_dir / "notebooks" / notebook.name
    outcome = execute(
        notebook,
        target,
        {"params_file": "", "out_dir": "..", "overrides": {}} | asked,
        params.run.cell_timeout,
        False,
        kernels.suited_to(notebook),
    )
    if outcome.error:
        message = outcome.details if outcome.bad_input else f"{outcome.error} See {target.with_suffix('.error.txt')}"
        return Result("group", 2 if outcome.bad_input else 1, message)
    n_simulated = sum(bool(read_json(summary).get("simulated")) for summary in summaries)
    simulated = f"Models, not people: {n_simulated} of {len(summaries)}." * bool(n_simulated)
    subtitle = f"{len(summaries)} subject{'s' * (len(summaries) != 1)}"
    study = Study(out_dir)
    if (n_people := study.recordings().person.nunique()) < len(study.subjects()):
        subtitle = f"{len(summaries)} recordings of {people_count(n_people)}"
    sections = [Section(catalog.GROUP, "Pooled analyses", target)]
    write_text(page, Page("The study", subtitle, sections, TEMPLATE, simulated, chapters=True).html())
    after = state()
    # As things stood before: a subject that another run finished meanwhile is then not taken as shown.
    write_text(record, json.dumps(before | {key: after[key] for key in (f"file:{page}", f"file:{table}")}))
    return Result("group", report=page, executed=[catalog.GROUP])
