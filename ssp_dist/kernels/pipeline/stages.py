"""Bytecode, SSA, types, LLVM: of numba's passes, those that loops over arrays need.

Closures, `raise`, and branches that only pruning would make well typed are not among their needs.
"""

from collections.abc import Callable
from typing import Any

from numba.core import bytecode, compiler, interpreter, ir_utils, ssa, typed_passes
from numba.core.targetconfig import ConfigStack

from ssp_dist.core.garbage import collector_paused
from ssp_dist.kernels.pipeline.inference import infer_types
from ssp_dist.kernels.pipeline.intrinsics import replace_builtins
from ssp_dist.kernels.pipeline.library import core_library
from ssp_dist.kernels.pipeline.machine_code import generate


def compile_function(function: Callable[..., Any], request: tuple[Any, ...]) -> Any:
    """Gives numba's CompileResult. `request` holds the arguments of its Compiler."""
    with collector_paused(), core_library():  # most of what the stages make lives until they end
        state = compiler.CompilerBase(*request).state
        if state.targetctx.enable_boundscheck or state.flags.debuginfo:
            raise NotImplementedError("numba's aids to debugging need its usual pipeline")
        with ConfigStack().enter(state.flags.copy()):
            return (_run if state.flags.no_cpython_wrapper else _run_in_room)(function, state)


def _run(function: Callable[..., Any], state: Any) -> Any:
    state.func_id = bytecode.FunctionIdentity.from_function(function)
    code = interpreter.Interpreter(state.func_id).interpret(bytecode.ByteCode(state.func_id))
    replace_builtins(code)
    state.func_ir = code = ssa.reconstruct_ssa(code)
    code._definitions = ir_utils.build_definitions(code.blocks)
    infer_types(state)
    typed_passes.PreLowerStripPhis()._strip_phi_nodes(code)
    code.generator_info, state.lifted = None, ()
    if state.flags.nrt:  # only counted references need to know where each variable dies
        typed_passes.IRLegalization().run_pass(state)
    generate(state)
    typed_passes.NoPythonBackend().run_pass(state)
    return state.cr


def _run_in_room(function: Callable[..., Any], state: Any) -> Any:
    """CPython maps and unmaps a chunk of its stack whenever a call crosses the end of the last.

    A huge frame gets a chunk of twice its size, whose other half then holds all deeper calls.
    """
    return _run(function, state)


_run_in_room.__code__ = _run_in_room.__code__.replace(co_stacksize=2**16)
