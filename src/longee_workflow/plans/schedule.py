"""A plan as a study: the jobs that the engine's rules run for it, in NAME-results."""

import os
from pathlib import Path

from longee_workflow.pipeline.digest import code_digest, digest, file_digest, template_digest
from longee_workflow.pipeline.schedule import Job, Schedule
from longee_workflow.plans.plan import Plan
from longee_workflow.plans.stored import STUDY, PlanPaths, Request

NOTEBOOK = Path(__file__).with_name("report.ipynb")


def request_for(plan: Plan, folder: Path, results: Path) -> Request:
    """`folder` is the plan's. A fit's digest leaves out its name, so renaming it refits nothing."""
    data = plan.data_file(folder)
    checksum, fitting = file_digest(data), code_digest(f"{__package__}.fitting")
    assert plan.data is not None
    shared = (checksum, data.name, plan.data.options, plan.include_data, fitting)
    reporting = code_digest(f"{__package__}.__main__", f"{__package__}.report")
    return Request(
        name=plan.document.name,
        folder=os.path.relpath(folder.resolve(), results.resolve()),
        text=plan.document.text,
        fingerprint=plan.fingerprint(folder),
        data_sha256=checksum,
        code=digest(reporting, template_digest(), file_digest(NOTEBOOK)),
        fits={
            one.name: digest(plan.analysis_digest(one, folder), repr(shared))
            for one in plan.analyses
        },
    )


class PlanSchedule(Schedule):
    steps, study = "longee_workflow.plans", STUDY

    def __init__(self) -> None:
        super().__init__(PlanPaths(), costs={})
        self.request = Request.load(PlanPaths().request)

    @property
    def fit_files(self) -> list[Path]:
        return [self.paths.fit(STUDY, key) for key in dict.fromkeys(self.request.fits.values())]

    @property
    def outputs(self) -> list[Path]:
        """Stored files are named too, so that one that has gone missing is made again."""
        made = [self.paths.page(STUDY), self.paths.notebook(STUDY)]
        return [*made, *self.paths.summaries(STUDY), *self.fit_files]

    def fit(self, study: str, fit: str) -> Job:
        return Job({"key": fit})

    def summarise(self, study: str) -> Job:
        return Job({"digest": self.request.digest}, self.fit_files)

    def report(self, study: str) -> Job:
        return Job({}, self.paths.summaries(study))

    def pack(self, study: str) -> Job:
        return Job({}, self.outputs)
