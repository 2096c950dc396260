# conda env create -f environment.yml && conda activate rmot
# The ranges are those of pyproject.toml. pip adds the project and whatever is not listed here.
name: rmot
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.11,<3.15
  - pip
  - click>=8.2
  - filelock>=3.15
  - ipykernel>=6.29
  - ipywidgets>=8.1
  - joblib>=1.4
  - jupyter-book>=1.0.4,<2
  - jupyterlab>=4.4
  - matplotlib>=3.9
  - numpy>=2.0
  - openpyxl>=3.1
  - pandas>=3.0
  - papermill>=2.6
  - platformdirs>=4.2
  - pooch>=1.8
  - psutil>=5.9
  - pyarrow>=17
  - pypdf>=5
  - python-dateutil>=2.8
  - pytorch>=2.13,<3
  - requests>=2.31
  - scipy>=1.15
  - threadpoolctl>=3.5
  - tqdm>=4.66
  - pip:
      - sphinx-exercise>=1.2
      - sphinx-mathjax-offline>=0.0.2
      - sphinx-proof>=0.4
      - yfinance>=1.9
      - -e .[dev,lab]
