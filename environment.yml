# For conda users: conda env create -f environment.yml && conda activate longee
#                  && pip install --no-deps --no-build-isolation -e .
name: longee
channels:
  - conda-forge
dependencies:
  - python=3.11
  - pip
  - pip:
      - -r requirements.lock
