"""From LLVM IR to callable machine code, cached on disk under a hash of the IR and the processor."""

import functools
import os
from typing import Any

import llvmlite
import llvmlite.binding as llvm

from qrbp_gym.errors import unknown_name
from qrbp_gym.files.cache import cached_bytes

# How the names of x86's features begin, for those that need registers wider than so many bits.
_WIDER_FEATURES = {
    "512": (),
    "256": ("avx512", "avx10", "evex512", "amx"),
    "128": ("avx", "evex512", "amx", "fma", "f16c", "vaes", "vpclmulqdq", "sha512", "sm3", "sm4"),
}


class Library:
    """Loaded machine code. Its functions live as long as it does."""

    def __init__(self, text: str, effort: int) -> None:
        key = "\n".join((llvmlite.__version__, *_host(), str(effort), text))
        code = cached_bytes("kernels", key, lambda: _target_machine(effort).emit_object(_parse(text)))
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target_machine())
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        self._engine.finalize_object()

    def address(self, name: str) -> int:
        return int(self._engine.get_function_address(name))


_library = functools.lru_cache(maxsize=64)(Library)


def load_library(text: str) -> Library:
    """Most tests ask for unoptimised code, which gives the same bits and compiles in under half the time."""
    return _library(text, 0 if os.environ.get("_QRBP_UNOPTIMISED") else 1)


def assembly(text: str) -> str:
    return str(_target_machine().emit_assembly(_parse(text)))


def has_avx512() -> bool:
    return "+avx512vl" in _host()[2]


def is_x86() -> bool:
    return _host()[0].startswith("x86_64")


def vector_bits() -> int:
    """The width of the widest registers that kernels use here."""
    return 512 if has_avx512() else 256 if "+avx2" in _host()[2] else 128


def _parse(text: str) -> Any:
    module = llvm.parse_assembly(text)
    module.triple = _host()[0]
    module.verify()
    return module


@functools.cache
def _host() -> tuple[str, str, str]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # some platforms do not tell; the processor's name then implies them
        features = ""
    allowed = os.environ.get("QRBP_VECTOR_BITS") or "512"
    if allowed not in _WIDER_FEATURES:
        raise unknown_name("QRBP_VECTOR_BITS", allowed, _WIDER_FEATURES)
    for prefix in _WIDER_FEATURES[allowed]:
        features = features.replace(f"+{prefix}", f"-{prefix}")
    # Tuning for the very model of x86 takes a third longer to compile, and runs no faster.
    triple = llvm.get_process_triple()
    return triple, "x86-64" if features and triple.startswith("x86_64") else llvm.get_host_cpu_name(), features


def _target_machine(effort: int = 1) -> Any:
    triple, processor, features = _host()
    return llvm.Target.from_triple(triple).create_target_machine(processor, features, opt=effort, jit=True)
