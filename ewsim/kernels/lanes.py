"""A vector of eight numbers as a Numba type.

Kernels write ordinary arithmetic on these values and get SIMD instructions by construction,
where a loop vectoriser may or may not oblige. LLVM splits them to fit the processor at hand.

    view = as_lanes(array)  # view[i] is the i-th run of eight; view[i, j] the j-th in row i
    view[0] = where(view[1] > 0.0, view[1] * 2.0, 0.0)
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, overload, register_model

from ewsim.arrays import Floats, Ints
from ewsim.kernels.jit import helper

WIDTH = 8
Lanes = Any  # these two types exist only inside compiled code
LaneView = Any
intrinsic: Any = extending.intrinsic  # callers omit the first parameter, the typing context


def aligned_zeros(*shape: int, dtype: type = np.float64) -> Any:
    """Zeros that start on a cache line, so that no vector straddles two."""
    size = math.prod(shape)
    buffer: Any = np.zeros(size + WIDTH, dtype)
    offset = -buffer.ctypes.data % (8 * WIDTH) // 8
    return buffer[offset : offset + size].reshape(shape)


def padded(length: int, multiple: int = WIDTH) -> int:
    """`length` rounded up to a multiple."""
    return -(-length // multiple) * multiple


class _Vector(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Lanes[{dtype}]")


class _View(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"LaneView[{dtype}]")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, WIDTH))


@register_model(_View)
class _ViewModel(models.StructModel):
    def __init__(self, manager: Any, view: _View) -> None:
        members = [("data", types.CPointer(view.dtype)), ("row_length", types.intp)]
        super().__init__(manager, view, members)


def _vector_of(*operands: Any) -> _Vector:
    """The vector type among the operands; plain numbers alone make a vector of floats."""
    return next((kind for kind in operands if isinstance(kind, _Vector)), _Vector(types.float64))


def _broadcast(context: Any, builder: Any, value: Any, kind: Any, vector: _Vector) -> Any:
    if isinstance(kind, _Vector):
        return value
    blank = ir.Constant(context.get_value_type(vector), ir.Undefined)
    scalar = context.cast(builder, value, kind, vector.dtype)
    first = builder.insert_element(blank, scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, blank, ir.VectorType(ir.IntType(32), WIDTH)([0] * WIDTH))


def _lanewise(result: Any, operands: tuple[Any, ...], vector: _Vector, emit: Any) -> Any:
    """An intrinsic that broadcasts its scalar operands and calls `emit(builder, *vectors)`."""

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_broadcast(context, builder, *pair, vector) for pair in pairs))

    return result(*operands), codegen


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    view_type, index_type = signature.args[:2]
    view = cgutils.create_struct_proxy(view_type)(context, builder, value=values[0])
    if isinstance(index_type, types.BaseTuple):
        row, run = cgutils.unpack_tuple(builder, values[1])
        start = builder.gep(view.data, [builder.mul(row, view.row_length)])
    else:
        start, run = view.data, values[1]
    element = builder.gep(start, [builder.mul(run, run.type(WIDTH))])
    return builder.bitcast(element, context.get_value_type(_Vector(view_type.dtype)).as_pointer())


@intrinsic
def as_lanes(_: Any, array: Any) -> Any:
    """View a C-contiguous array in runs of eight. The view does not keep the array alive."""
    if array.layout != "C":
        return None

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        source = context.make_array(array)(context, builder, values[0])
        view = cgutils.create_struct_proxy(signature.return_type)(context, builder)
        length = context.get_constant(types.intp, 1)
        for extent in cgutils.unpack_tuple(builder, source.shape)[1:]:
            length = builder.mul(length, extent)
        view.data, view.row_length = source.data, length
        return view._getvalue()

    return _View(array.dtype)(array), codegen


@intrinsic
def _load(_: Any, view: Any, index: Any) -> Any:
    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=8)

    return _Vector(view.dtype)(view, index), codegen


@intrinsic
def _store(_: Any, view: Any, index: Any, value: Any) -> Any:
    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> None:
        vector = _broadcast(context, builder, values[2], value, _Vector(view.dtype))
        builder.store(vector, _address(context, builder, signature, values), align=8)

    return types.void(view, index, value), codegen


@intrinsic
def _extract(_: Any, vector: Any, lane: Any) -> Any:
    return vector.dtype(vector, lane), lambda _, builder, __, args: builder.extract_element(*args)


@overload(operator.getitem, strict=False)
def _getitem(source: Any, index: Any) -> Any:
    if isinstance(source, _View):
        return lambda source, index: _load(source, index)
    if isinstance(source, _Vector):
        return lambda source, index: _extract(source, index)
    return None


@overload(operator.setitem, strict=False)
def _setitem(view: Any, index: Any, value: Any) -> Any:
    if isinstance(view, _View):
        return lambda view, index, value: _store(view, index, value)
    return None


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """The same float in every lane."""
    vector = _vector_of()
    return _lanewise(vector, (value,), vector, lambda builder, lanes: lanes)


@intrinsic
def widened(_: Any, vector: Any) -> Any:
    """Single-precision lanes as double-precision ones."""

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.fpext(values[0], context.get_value_type(signature.return_type))

    return _vector_of()(vector), codegen


@intrinsic
def where(_: Any, mask: Any, chosen: Any, other: Any) -> Any:
    """`numpy.where`, lane by lane."""
    vector = _vector_of(chosen, other)
    return _lanewise(vector, (mask, chosen, other), vector, ir.IRBuilder.select)


@intrinsic
def any_lane(_: Any, mask: Any) -> Any:
    """Whether the mask holds in at least one lane."""

    def emit(builder: Any, lanes: Any) -> Any:
        bits = ir.IntType(WIDTH)
        return builder.icmp_unsigned("!=", builder.bitcast(lanes, bits), bits(0))

    return _lanewise(types.boolean, (mask,), mask, emit)


@intrinsic
def lane_sum(_: Any, vector: Any) -> Any:
    """Adds the lanes in halves, which takes three steps."""

    def emit(builder: Any, lanes: Any) -> Any:
        order = ir.VectorType(ir.IntType(32), WIDTH)
        for distance in (4, 2, 1):
            partners = order([lane ^ distance for lane in range(WIDTH)])
            lanes = builder.fadd(lanes, builder.shuffle_vector(lanes, lanes, partners))
        return builder.extract_element(lanes, ir.IntType(32)(0))

    return _lanewise(types.float64, (vector,), vector, emit)


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start loading an element of a contiguous array into the cache."""

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> None:
        data = context.make_array(array)(context, builder, values[0]).data
        pointer = builder.bitcast(builder.gep(data, [values[1]]), cgutils.voidptr_t)
        flag = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, flag, flag, flag])
        function = builder.module.declare_intrinsic("llvm.prefetch", [pointer.type], kind)
        builder.call(function, [pointer, flag(0), flag(3), flag(1)])  # read, keep, as data

    return types.void(array, index), codegen


def _define(operations: list[Any], emit: Callable[..., Any], *, gives_mask: bool = False) -> None:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        vector = _vector_of(left, right)
        result = _Vector(types.boolean) if gives_mask else vector
        return _lanewise(result, (left, right), vector, emit)

    def choose(left: Any, right: Any) -> Any:
        if isinstance(left, _Vector) or isinstance(right, _Vector):
            return lambda left, right: apply(left, right)
        return None

    for operation in operations:
        overload(operation, strict=False)(choose)


def _arithmetic(instruction: str) -> Callable[..., Any]:
    # "contract" lets a product and a sum fuse into one instruction.
    return lambda builder, *args: getattr(builder, instruction)(*args, flags=["contract"])


def _comparison(symbol: str) -> Callable[..., Any]:
    def emit(builder: Any, left: Any, right: Any) -> Any:
        is_float = isinstance(left.type.element, ir.DoubleType)
        return (builder.fcmp_ordered if is_float else builder.icmp_signed)(symbol, left, right)

    return emit


_define([operator.add, operator.iadd], _arithmetic("fadd"))
_define([operator.sub, operator.isub], _arithmetic("fsub"))
_define([operator.mul], _arithmetic("fmul"))
_define([operator.truediv], _arithmetic("fdiv"))
_define([operator.and_, operator.iand], ir.IRBuilder.and_)
_define([operator.or_, operator.ior], ir.IRBuilder.or_)
_define([operator.lt], _comparison("<"), gives_mask=True)
_define([operator.le], _comparison("<="), gives_mask=True)
_define([operator.gt], _comparison(">"), gives_mask=True)
_define([operator.ne], _comparison("!="), gives_mask=True)


@helper
def combine_rows(matrix: Floats, rows: Ints, weights: Floats, count: int, out: Floats) -> None:
    """out = weights[:count] @ matrix[rows[:count]]."""
    source, target, runs = as_lanes(matrix), as_lanes(out), len(out) // WIDTH
    for run in range(runs):
        target[run] = 0.0
    # Four rows at a time: each is read in order, and the sum goes to memory a quarter as often.
    for i in range(0, count - 3, 4):
        a, b, c, d = rows[i], rows[i + 1], rows[i + 2], rows[i + 3]
        wa, wb, wc, wd = weights[i], weights[i + 1], weights[i + 2], weights[i + 3]
        for run in range(runs):
            partial = target[run] + wa * source[a, run] + wb * source[b, run]
            target[run] = partial + wc * source[c, run] + wd * source[d, run]
    for i in range(count - count % 4, count):
        row, weight = rows[i], weights[i]
        for run in range(runs):
            target[run] += weight * source[row, run]
