"""Products of small matrices. At a GRU's sizes, BLAS spends longer on copying them than on multiplying."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ttf_pipeline._arrays import Singles, kernel

# A tile this large fits into the processor's registers.
_TILE_ROWS, _TILE_COLUMNS = 4, 16
_LEFT, _RIGHT, _OUT = range(3)


@kernel(fastmath=True)
def matmul(left: Singles, right: Singles, out: Singles, add: np.bool_) -> None:
    """Write `left @ right` to `out`, or add it. `right` and `out` must be in C order."""
    rows, columns = out.shape
    # Where nothing is added, the last tile may overlap the one before.
    tiled_rows = rows - rows % _TILE_ROWS if add or rows < _TILE_ROWS else rows
    tiled_columns = columns - columns % _TILE_COLUMNS
    for i in range(0, tiled_rows, _TILE_ROWS):
        for j in range(0, tiled_columns, _TILE_COLUMNS):
            _tile(left, right, out, add, min(i, rows - _TILE_ROWS), j)
    for i in range(rows):
        for j in range(tiled_columns if i < tiled_rows else 0, columns):
            total = out[i, j] if add else np.float32(0)
            for k in range(len(right)):
                total += left[i, k] * right[k, j]
            out[i, j] = total


@kernel()
def transpose(stack: Singles) -> Singles:
    """Transpose each matrix of a stack, into C order."""
    count, rows, columns = stack.shape
    result = np.empty((count, columns, rows), np.float32)
    for n in range(count):
        for j in range(columns):
            for i in range(rows):
                result[n, j, i] = stack[n, i, j]
    return result


def _tile_intrinsic(_: Any, left: Any, right: Any, out: Any, add: Any, row: Any, column: Any) -> Any:
    """Compute the tile of `matmul` at a row and a column, in LLVM IR: numba has no SIMD vector type."""
    if (right.layout, out.layout) != ("C", "C") or {left.dtype, right.dtype, out.dtype} != {types.float32}:
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        accumulate, first_row, first_column = arguments[3:]
        vector = ir.VectorType(ir.FloatType(), _TILE_COLUMNS)
        zeros, broadcast_mask = vector(None), ir.VectorType(ir.IntType(32), _TILE_COLUMNS)(None)
        arrays = [context.make_array(signature.args[n])(context, builder, arguments[n]) for n in range(3)]

        def item_pointer(array: int, i: Any, j: Any) -> Any:
            return cgutils.get_item_pointer(context, builder, signature.args[array], arrays[array], [i, j])

        def row_pointer(array: int, i: Any) -> Any:
            return builder.bitcast(item_pointer(array, i, first_column), vector.as_pointer())

        rows = [builder.add(first_row, first_row.type(n)) for n in range(_TILE_ROWS)]
        current = (builder.load(row_pointer(_OUT, i), align=4) for i in rows)
        totals = [cgutils.alloca_once_value(builder, builder.select(accumulate, c, zeros)) for c in current]
        with cgutils.for_range(builder, builder.extract_value(arrays[_RIGHT].shape, 0)) as loop:
            right_row = builder.load(row_pointer(_RIGHT, loop.index), align=4)
            for i, total in zip(rows, totals, strict=True):
                scalar = builder.load(item_pointer(_LEFT, i, loop.index))
                first_lane = builder.insert_element(zeros, scalar, ir.IntType(32)(0))
                factor = builder.shuffle_vector(first_lane, zeros, broadcast_mask)
                term = builder.fmul(factor, right_row, flags=["contract"])
                builder.store(builder.fadd(builder.load(total), term, flags=["contract"]), total)
        for i, total in zip(rows, totals, strict=True):
            builder.store(builder.load(total), row_pointer(_OUT, i), align=4)

    return types.none(left, right, out, types.boolean, types.intp, types.intp), generate


_tile: Any = intrinsic(_tile_intrinsic)
