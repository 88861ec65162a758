"""From LLVM's text to code for this processor."""

from __future__ import annotations

import ctypes
import os

import llvmlite.binding as llvm

from .ir_values import FROM_C

llvm.initialize_native_target()
llvm.initialize_native_asmprinter()

TRIPLE = llvm.get_process_triple()

# The processors that BULLWHIP_CPU may name, and what each needs of the host.
_OLDER = {"x86-64": ("sse2",), "haswell": ("avx2", "fma", "bmi2")}


def _processor() -> tuple[str, str]:
    """Return the processor to compile for, and its features. A wrong name would end the process."""
    host = llvm.get_host_cpu_features()
    if not (name := os.environ.get("BULLWHIP_CPU")):
        return llvm.get_host_cpu_name(), host.flatten()
    usable = [cpu for cpu, needs in _OLDER.items() if all(map(host.get, needs))]
    if name not in usable:
        choice = f", or set it to {' or '.join(map(repr, usable))}" if usable else ""
        raise ValueError(
            f"BULLWHIP_CPU={name!r} is not a processor that this machine can run the code of; "
            f"unset it{choice}."
        )
    return name, ""


CPU, FEATURES = _processor()
DOUBLES = 8 if "+avx512f" in FEATURES else 4 if "+avx" in FEATURES or CPU == "haswell" else 2
WIDTH = 4 * DOUBLES  # lanes: four registers' worth hide each instruction's latency

_library = ctypes.CDLL("ucrtbase" if os.name == "nt" else None)
for _name in (*FROM_C, "floor", "fma", "rint"):
    llvm.add_symbol(_name, ctypes.cast(getattr(_library, _name), ctypes.c_void_p).value)


def _machine() -> llvm.TargetMachine:
    target = llvm.Target.from_triple(TRIPLE)
    return target.create_target_machine(CPU, FEATURES, opt=2, codemodel="jitdefault", jit=True)


def object_code(text: str, *, is_unrolled: bool = False) -> bytes:
    """Optimise and compile a module. Its vectors and its unrolling are explicit already."""
    module, machine = llvm.parse_assembly(text), _machine()
    module.triple, module.data_layout = TRIPLE, str(machine.target_data)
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
