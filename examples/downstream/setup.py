"""Build with `python setup.py build_ext --inplace`, and then run run.py."""

from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

import qtomo.capi

module = Extension("loop", ["loop.pyx", "acquire.c"], include_dirs=[".", qtomo.capi.get_include()])
# Cython finds an editable install's capi.pxd only if it is told where the package is.
setup(ext_modules=cythonize(module, include_path=[str(Path(qtomo.__file__).parents[1])]))
