"""An OpenMP parallel region, entered from inside a kernel."""

from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from sanode.network.kernels.lanes import intrinsic

_POINTER, _UNSIGNED = ir.IntType(8).as_pointer(), ir.IntType(32)
_TASK = ir.FunctionType(ir.VoidType(), [_POINTER])
_GOMP_PARALLEL = ir.FunctionType(ir.VoidType(), [_TASK.as_pointer(), _POINTER, *[_UNSIGNED] * 2])
_literal_intrinsic: Any = extending.intrinsic(prefer_literal=True)


@intrinsic
def take_ticket(_: Any, counter: Any) -> Any:
    """counter[0], which is raised by one in the same atomic step."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array = context.make_array(counter)(context, builder, values[0])
        return builder.atomic_rmw("add", array.data, ir.IntType(64)(1), "monotonic")

    return types.int64(counter), generate


@_literal_intrinsic
def on_every_thread(
    typing: Any, team: Any, work: Any, dim: Any, rows: Any, activation: Any, arguments: Any
) -> Any:
    """Call work(dim, rows, activation, *arguments) on each thread. The three numbers are constants.

    `team` is the address of `GOMP_parallel`, or 0 for this thread alone, and a count of threads.
    """
    constants = (dim, rows, activation)
    if not all(isinstance(constant, types.IntegerLiteral) for constant in constants):
        return None
    inner = work.get_call_type(typing, (*[types.int64] * 3, *arguments), {})
    compiled = work.dispatcher.overloads[inner.args]

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        shared = cgutils.alloca_once_value(builder, values[-1])
        task = ir.Function(builder.module, _TASK, builder.module.get_unique_name("task"))
        task.linkage = "internal"
        body = ir.IRBuilder(task.append_basic_block())
        given = cgutils.unpack_tuple(body, body.load(body.bitcast(task.args[0], shared.type)))
        fixed = [ir.IntType(64)(constant.literal_value) for constant in constants]
        context.call_internal_no_propagate(body, compiled.fndesc, inner, [*fixed, *given])
        body.ret_void()
        context.add_linking_libs([compiled.library])

        address, threads = cgutils.unpack_tuple(builder, values[0])
        data = builder.bitcast(shared, _POINTER)
        with builder.if_else(cgutils.is_null(builder, address)) as (alone, together):
            with alone:
                builder.call(task, [data])
            with together:
                enter = builder.inttoptr(address, _GOMP_PARALLEL.as_pointer())
                builder.call(enter, [task, data, builder.trunc(threads, _UNSIGNED), _UNSIGNED(0)])
        return context.get_dummy_value()

    return types.void(team, work, dim, rows, activation, arguments), generate
