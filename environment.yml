# For conda users: conda env create -f environment.yml && conda activate longee
#                  && pip install --no-deps --no-build-isolation -e .
# Then run snakemake itself, since ./reproduce would build .venv. Create it from this folder, where
# requirements.lock is.
name: longee
channels:
  - conda-forge
dependencies:
  - python=3.11
  - pip
  - pip:
      - -r requirements.lock
