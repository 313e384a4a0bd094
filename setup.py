"""Builds the compiled kernels. Where that fails, dcpd installs without them and uses their NumPy twins."""

from glob import glob

from Cython.Build import cythonize
from setuptools import Extension, setup

(kernels,) = cythonize(
    Extension(
        "dcpd_cli.kernels.compiled",
        ["dcpd_cli/kernels/compiled.pyx"],
        include_dirs=["dcpd_cli/kernels"],
        depends=sorted(glob("dcpd_cli/kernels/*.h") + glob("dcpd_cli/kernels/*.pxi")),
        extra_compile_args=["-O3", "-g0", "-fno-math-errno", "-fno-trapping-math"],
    )
)
kernels.optional = True  # cythonize() does not pass this on

setup(ext_modules=[kernels])
