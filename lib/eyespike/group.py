from pathlib import Path
from eyespike.pipeline import Job, Result


def run_group(out_dir: Path, job: Job) -> Result:
    return Result("group")
