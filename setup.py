"""Compile the kernels. SPMCMC_BOUNDSCHECK=1 builds them unoptimised, with indices checked."""

import os
import sys
from pathlib import Path

import numpy as np
from Cython.Build import cythonize
from setuptools import Extension, setup

KERNELS = Path("spmcmc/_kernels")
NUMPY = Path(np.get_include()).parent
CHECKED = os.environ.get("SPMCMC_BOUNDSCHECK") == "1"
# Cython misses the headers that a header includes.
INCLUDED = [header.as_posix() for header in (*KERNELS.glob("core/*.h"), KERNELS / "sre/tiles.h")]

# These let loops with sqrt and comparisons vectorise; unlike -ffast-math they change no result.
FLAGS = ["-O0" if CHECKED else "-O3", "-g0", "-fno-math-errno", "-fno-trapping-math"]

extensions = [
    Extension(
        ".".join(source.with_suffix("").parts),
        [source.as_posix()],
        include_dirs=[np.get_include(), KERNELS.as_posix()],
        library_dirs=[str(NUMPY.parent / "random" / "lib"), str(NUMPY / "lib")],
        libraries=["npyrandom", "npymath"] if source.stem == "variates" else [],
        depends=INCLUDED,
        define_macros=[("NPY_NO_DEPRECATED_API", "NPY_2_0_API_VERSION")],
        extra_compile_args=[] if sys.platform == "win32" else FLAGS,
    )
    for source in sorted(KERNELS.glob("*/*.pyx"))
]

# Cython's memoryview support is most of each kernel's C. Compiled once, it halves the build.
SHARED = "spmcmc._kernels._cython_support"
SHARED_FLAGS = [] if sys.platform == "win32" else ["-O0" if CHECKED else "-O2", "-g0"]

DIRECTIVES = {
    "language_level": 3,
    "boundscheck": CHECKED,
    "initializedcheck": CHECKED,
    "wraparound": False,
    "cdivision": True,
    "auto_pickle": False,
}

if __name__ == "__main__":  # Cython's worker processes may import this file
    if not {"sdist", "egg_info"} & set(sys.argv):  # which need no C
        extensions = cythonize(
            [*extensions, Extension(SHARED, [], extra_compile_args=SHARED_FLAGS)],
            shared_utility_qualified_name=SHARED,
            build_dir="build/checked" if CHECKED else "build/cython",
            compiler_directives=DIRECTIVES,
            nthreads=min(os.cpu_count() or 1, 8),
        )
    setup(ext_modules=extensions, options={"build_ext": {"parallel": os.cpu_count()}})
