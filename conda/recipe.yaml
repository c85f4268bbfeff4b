# scripts/conda-package builds this with rattler-build.
context:
  version: ${{ env.get("MLNC_VERSION") }}

package:
  name: gnuradio-mlnc
  version: ${{ version }}

source:
  path: ..

build:
  script: ${{ PYTHON }} -m pip install . --no-deps --no-build-isolation -C cmake.define.MLNC_NATIVE=ON
  python:
    entry_points:
      - mlnc = gnuradio.mlnc.cli.main:main

requirements:
  build:
    - ${{ compiler("cxx") }}
    - cmake
    - ninja
  # The core has no GNU Radio types, so one build serves every GNU Radio 3.10.
  host:
    - libhwy
    - pip
    - pybind11
    - python
    - scikit-build-core >=0.11
  run:
    - click >=8.0
    - cloudpickle >=2
    - gnuradio-core 3.10.*
    - matplotlib-base >=3.5
    - numpy >=1.21
    - python
    - pyzmq >=22
    - rich >=11
    - scipy >=1.8

tests:
  - script:
      - mlnc loopback

about:
  summary: Multi-level non-coherent signalling for GNU Radio
  license: GPL-3.0-or-later
  license_file: LICENSE
