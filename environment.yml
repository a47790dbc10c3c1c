# For conda users. From this folder:
#   conda env create -f environment.yml
#   conda activate sepy-course
#   jupyter lab --notebook-dir=. course/index.ipynb
name: sepy-course
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - ipywidgets>=8.1
  - jupyterlab>=4.2
  - matplotlib>=3.9
  - numba>=0.60,!=0.63.0b1
  - numpy>=2.0
  - openpyxl>=3.1
  - pandas>=2.2.2
  - psutil>=5.9
  - scipy>=1.14
  - sympy>=1.13
  - tqdm>=4.66
  - pip
  - pip:
      - --editable .
