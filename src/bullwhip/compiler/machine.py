"""From LLVM's text to code for this processor, and the cache of that code on disk."""

from __future__ import annotations

import contextlib
import ctypes
import functools
import hashlib
import os
import tempfile
from pathlib import Path

import llvmlite
import llvmlite.binding as llvm

from .values import FROM_C

llvm.initialize_native_target()
llvm.initialize_native_asmprinter()

# BULLWHIP_CPU names an older processor to compile for, such as "haswell" or "x86-64".
CPU = os.environ.get("BULLWHIP_CPU") or llvm.get_host_cpu_name()
FEATURES = "" if os.environ.get("BULLWHIP_CPU") else llvm.get_host_cpu_features().flatten()
DOUBLES = 8 if "+avx512f" in FEATURES else 4 if "+avx" in FEATURES or CPU == "haswell" else 2
WIDTH = 4 * DOUBLES  # lanes: four registers' worth hide each instruction's latency

_library = ctypes.CDLL("ucrtbase" if os.name == "nt" else None)
for _name in (*FROM_C, "floor", "fma", "rint"):
    llvm.add_symbol(_name, ctypes.cast(getattr(_library, _name), ctypes.c_void_p).value)


def _machine() -> llvm.TargetMachine:
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(CPU, FEATURES, opt=2, codemodel="jitdefault", jit=True)


def object_code(text: str, *, is_unrolled: bool = False) -> bytes:
    """Optimise and compile a module. Its vectors and its unrolling are explicit already."""
    module, machine = llvm.parse_assembly(text), _machine()
    module.triple, module.data_layout = llvm.get_process_triple(), str(machine.target_data)
    options = llvm.create_pipeline_tuning_options(speed_level=1)
    options.loop_unrolling = options.loop_vectorization = options.slp_vectorization = False
    builder = llvm.create_pass_builder(machine, options)
    if is_unrolled:  # a caller is waiting, and straight-line code gains nothing from more
        passes = llvm.create_new_module_pass_manager()
        passes.add_always_inliner_pass()
        passes.add_global_dead_code_eliminate_pass()
        passes.add_sroa_pass()
        passes.add_instruction_combine_pass()
        passes.add_simplify_cfg_pass()
        passes.add_loop_rotate_pass()
    else:
        passes = builder.getModulePassManager()
    passes.run(module, builder)
    return bytes(machine.emit_object(module))


def loaded(code: bytes, name: str) -> tuple[llvm.ExecutionEngine, int]:
    """Return the owner of some code's memory, and the address of a function in it."""
    engine = llvm.create_mcjit_compiler(empty := llvm.parse_assembly(""), _machine())
    engine.remove_module(empty)  # compiling it would take longer than all the rest
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine, engine.get_function_address(name)


@functools.cache
def _edition() -> str:
    """Return a digest of all that a kernel's code depends on."""
    package = Path(__file__).parents[1]
    sources = sorted([*package.glob("compiler/*.py"), *package.glob("kernels/*.py")])
    facts = (
        llvm.get_process_triple(),
        CPU,
        FEATURES,
        llvmlite.__version__,
        object.__basicsize__,
        tuple.__basicsize__,
    )
    return hashlib.sha256(
        b"".join([repr(facts).encode(), *map(Path.read_bytes, sources)])
    ).hexdigest()


def _place(key: str, is_unrolled: bool) -> tuple[Path, bytes]:
    """Return a key's file and digest. Unrolled kernels share 4,096 files, to bound the cache."""
    base = (
        os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or Path.home() / ".cache"
    )
    digest = hashlib.sha256((_edition() + key).encode())
    return Path(base, "bullwhip", digest.hexdigest()[: 3 if is_unrolled else 32]), digest.digest()


def cached(key: str, is_unrolled: bool) -> bytes | None:
    """Return stored code, unless it is absent, damaged or another's."""
    with contextlib.suppress(OSError, RuntimeError):  # the latter if there is no home folder
        path, name = _place(key, is_unrolled)
        stored = path.read_bytes()
        if stored[:32] == hashlib.sha256(name + stored[32:]).digest():
            return stored[32:]
    return None


def store(key: str, code: bytes, is_unrolled: bool) -> None:
    """Keep code if there is room. The file appears whole or not at all."""
    with contextlib.suppress(OSError, RuntimeError):
        path, name = _place(key, is_unrolled)
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent) as folder:
            (draft := Path(folder, "draft")).write_bytes(
                hashlib.sha256(name + code).digest() + code
            )
            draft.replace(path)
