"""Build the Cython modules, and the vector kernels once for each instruction set and precision.

COREALS_CHECKED=1 turns on bounds checks and AddressSanitizer. COREALS_OPENMP=0 forces a serial
build, and COREALS_OPENMP=1 makes a compiler without OpenMP an error.

The kernels use the vector extensions of GCC and Clang, so on Windows the compiler is MinGW-w64.
"""

import multiprocessing
import os
import sys
import tempfile
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CompileError, LinkError

KERNELS = Path("coreals", "_kernels")
SHARED = "coreals._kernels._cyutility"
JOBS = min(os.cpu_count() or 1, 8)
CHECKED = os.environ.get("COREALS_CHECKED") == "1"
OPENMP = os.environ.get("COREALS_OPENMP")
# Objects are reused when their sources are unchanged, so each kind of build has its own folder.
BUILD = "build/" + ("checked" if CHECKED else "release") + ("-serial" if OPENMP == "0" else "")
SANITIZE = ["-fsanitize=address", "-fno-omit-frame-pointer"] if CHECKED else []
# Contraction is spelt out because a strict -std in CFLAGS would turn FMA off.
FLAGS = ["-O1", "-g1", *SANITIZE] if CHECKED else ["-O3", "-g0"]
FLAGS += ["-ffp-contract=fast", "-fno-math-errno", "-fvisibility=hidden"]
AVX2 = ["-mavx2", "-mfma", "-mbmi", "-mbmi2"]
WINDOWS = sys.platform == "win32"
if WINDOWS:
    FLAGS.append("-DMS_WIN64")  # which Python's headers set only for MSVC
    AVX2.append("-Wa,-muse-unaligned-vector-move")  # GCC cannot align the stack to 32 bytes there

OPENMP_PROBE = """
#include <omp.h>
int main(void) { omp_pause_resource_all(omp_pause_soft); return omp_get_max_threads() < 1; }
"""
X86_PROBE = 'int main(void) { return __builtin_cpu_supports("avx2"); }'
VECTOR_PROBE = "typedef float v __attribute__((vector_size(16))); int main(void) { return 0; }"


class BuildKernels(build_ext):
    """Ask the compiler what it can do, then build accordingly."""

    def finalize_options(self) -> None:
        super().finalize_options()
        if WINDOWS:
            self.compiler = self.compiler or "mingw32"
        self.parallel = self.parallel or JOBS

    def accepts(self, source: str, compile_flags: list[str], link_flags: list[str]) -> bool:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "probe.c")
            path.write_text(source)
            try:
                objects = self.compiler.compile([str(path)], folder, extra_postargs=compile_flags)
                self.compiler.link_shared_object(
                    objects, str(Path(folder, "probe.so")), extra_postargs=link_flags
                )
            except (CompileError, LinkError):
                return False
        return True

    def openmp_flags(self) -> tuple[list[str], list[str]]:
        if OPENMP == "0":
            return [], []
        candidates = [(["-fopenmp"], ["-fopenmp"])]
        if sys.platform == "darwin":
            candidates.append((["-Xpreprocessor", "-fopenmp"], ["-lomp"]))
        for flags in candidates:
            if self.accepts(OPENMP_PROBE, *flags):
                return flags
        if OPENMP == "1":
            raise CompileError("COREALS_OPENMP=1, but this compiler has no OpenMP")
        warnings.warn("this compiler has no OpenMP: coreals will use one thread", stacklevel=1)
        return [], []

    def compile_tiles(self, name: str, flags: list[str]) -> list[str]:
        def for_reals_of(size: str) -> str:
            (built,) = self.compiler.compile(
                [str(KERNELS / "tiles.c")],
                output_dir=str(Path(self.build_temp, name + size)),
                macros=[("REAL_BYTES", size), ("TABLE", f"tiles_{name}_{size}")],
                extra_postargs=[*FLAGS, "-fno-wrapv", *flags],
            )
            return built

        with ThreadPoolExecutor(2) as pool:
            return list(pool.map(for_reals_of, ("4", "8")))

    def build_extensions(self) -> None:
        if not self.accepts(VECTOR_PROBE, [], []):
            raise CompileError("building coreals needs GCC or Clang; on Windows, MinGW-w64")
        compile_flags, link_flags = self.openmp_flags()
        for extension in self.extensions:
            extension.extra_compile_args = FLAGS + compile_flags
            extension.extra_link_args = SANITIZE + link_flags
            if extension.name.endswith(".machine"):
                extension.extra_objects = self.compile_tiles("portable", [])
                if self.accepts(X86_PROBE, AVX2, []):
                    extension.extra_objects += self.compile_tiles("avx2", AVX2)
                    extension.define_macros.append(("BUILT_AVX2", "1"))
        super().build_extensions()


def extensions() -> list[Extension]:
    kernels = [
        Extension(
            f"coreals._kernels.{path.stem}",
            [str(path)],
            include_dirs=[str(KERNELS)],
            depends=sorted(str(header) for header in KERNELS.glob("*.h")),
        )
        for path in sorted(KERNELS.glob("*.pyx"))
    ]
    # Cython writes its code for memoryviews once, in this module, and not in each of the others.
    return [*kernels, Extension(SHARED, [str(KERNELS / "_cyutility.c")])]


setup(
    ext_modules=cythonize(
        extensions(),
        shared_utility_qualified_name=SHARED,
        # Any other way of starting a process would run this script again.
        nthreads=JOBS if multiprocessing.get_start_method() == "fork" else 0,
        build_dir=f"{BUILD}/cython",
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
            "freethreading_compatible": True,  # the kernels share nothing between calls
        },
    ),
    options={"build": {"build_base": BUILD}},
    cmdclass={"build_ext": BuildKernels},
)
