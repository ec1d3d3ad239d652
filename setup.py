"""Compiles the C core. Everything else is in pyproject.toml."""

from setuptools import setup

setup(
    cffi_modules=["csrc/build.py:core", "csrc/build.py:estimators"],
    # cffi builds against the stable ABI, so one wheel serves every Python from 3.11.
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
