# conda env create -f environment.yml
# The dependencies are listed once, in pyproject.toml.
name: eyespike
channels:
  - conda-forge
dependencies:
  - python>=3.11,<3.15  # h5py and others have no wheels for a later one
  - pip
  - pip:
      - --editable .[cluster]
