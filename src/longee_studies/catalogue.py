"""The studies that this project gives to the engine, in the order of the overview."""

from longee_studies.count_error.study import STUDY as COUNT_ERROR
from longee_studies.dropout.study import STUDY as DROPOUT
from longee_studies.ipw.study import STUDY as IPW
from longee_studies.misreport.study import STUDY as MISREPORT
from longee_studies.sweep.study import STUDY as SWEEP
from longee_studies.validation.study import STUDY as VALIDATION

STUDIES = {study.name: study for study in (IPW, MISREPORT, DROPOUT, COUNT_ERROR, VALIDATION, SWEEP)}
