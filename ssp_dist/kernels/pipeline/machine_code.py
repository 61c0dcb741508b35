"""Optimises a kernel once, with its helpers in it.

numba optimises each function alone, then each module twice, and makes machine code for helpers too.
"""

import functools
from typing import Any

from numba._dynfunc import make_function
from numba.core import cgutils, codegen, compiler, funcdesc, pythonapi, types
from numba.core.runtime import rtsys

from ssp_dist.kernels.pipeline.lowering import Lower, LowerUncounted


def generate(state: Any) -> None:
    """Sets `state.library` and `state.cr`, as numba's NativeLowering does."""
    flags, context = state.flags, state.targetctx
    state.library = library = _Library(context.codegen(), state.func_id.func_qualname, flags)
    description = funcdesc.PythonFunctionDescriptor.from_specialized_function(
        state.func_ir,
        state.typemap,
        state.return_type,
        state.calltypes,
        mangler=context.mangler,
        inline=flags.forceinline,
        noalias=flags.noalias,
        abi_tags=[flags.get_mangle_string()],
    )
    with context.push_code_library(library):
        lowering = Lower if flags.nrt else LowerUncounted
        lower = lowering(context, library, description, state.func_ir, state.metadata)
        lower.lower()
        if library.is_helper:  # it is never called from Python, so its entry is only a key
            module, name = description.lookup_module(), description.qualname
            entry = make_function(module, name, "", 0, lower.env, (library,))
        else:
            if not flags.nrt:
                lower.context.get_python_api = functools.partial(_Arguments, lower.context)
            lower.create_cpython_wrapper(flags.release_gil)
            entry = context.get_executable(library, description, lower.env)
    context.insert_user_function(entry, description, [library])
    state.cr = compiler._LowerResult(description, lower.call_helper, entry, lower.env)


class _Arguments(pythonapi.PythonAPI):
    """Unpacks arrays and tuples without testing again the types by which the kernel was chosen."""

    def to_native_value(self, typ: Any, obj: Any) -> Any:
        builder = self.builder
        if isinstance(typ, types.Array):
            with builder.goto_entry_block():
                room = builder.alloca(self.context.get_value_type(typ))
            status = self.numba_array_adaptor(obj, builder.bitcast(room, self.voidptr))
            return pythonapi.NativeValue(builder.load(room), cgutils.is_not_null(builder, status))
        if isinstance(typ, types.NamedTuple | types.NamedUniTuple):
            items = [
                self.to_native_value(kind, self.tuple_getitem(obj, place))
                for place, kind in enumerate(typ.types)
            ]
            if any(item.cleanup for item in items):
                raise NotImplementedError(f"{typ} holds a buffer that must be released")
            value = self.context.make_tuple(builder, typ, [item.value for item in items])
            failed = functools.reduce(builder.or_, [item.is_error for item in items])
            return pythonapi.NativeValue(value, failed)
        return super().to_native_value(typ, obj)


class _Library(codegen.JITCodeLibrary):
    """Counted references are pruned between numba's rounds, so code with them keeps every round."""

    def __init__(self, generator: Any, name: str, flags: Any):
        super().__init__(generator, name)
        self.is_helper, self._counts_references = flags.no_cpython_wrapper, flags.nrt
        self.enable_object_caching()

    def add_ir_module(self, module: Any) -> None:
        if module.name == "wrapper":  # it only calls into CPython, which no optimiser can speed up
            for function in module.functions:
                if function.blocks:
                    function.attributes.add("noinline")
                    function.attributes.add("optnone")
        super().add_ir_module(module)

    def add_linking_library(self, library: Any) -> None:
        if self._counts_references or library is not rtsys.library:
            super().add_linking_library(library)

    def _optimize_functions(self, module: Any) -> None:
        if self._counts_references:
            super()._optimize_functions(module)

    def _optimize_final_module(self) -> None:
        if self.is_helper:
            return
        if self._counts_references:
            super()._optimize_final_module()
        else:
            made = self._codegen._module_pass_manager()
            passes, *builder = made if isinstance(made, tuple) else [made]  # 0.61 has no builder
            passes.run(self._final_module, *builder)

    def _finalize_final_module(self) -> None:
        if self.is_helper:
            self._finalized = True
        else:
            super()._finalize_final_module()
