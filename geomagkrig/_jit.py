"""Kernels: numerical loops that Numba compiles on first use, and keeps in its cache.

Numba is imported only when a kernel first runs, so that commands which solve nothing start quickly.
"""

from __future__ import annotations

import operator
import pickle
import re
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from geomagkrig._progress import announce
from geomagkrig._version import __version__

#: Arithmetic is strict unless a function is given one of these freedoms.
FUSED, _REORDERED = frozenset({"contract"}), frozenset({"contract", "reassoc"})
#: Doubles in a vector. Left to find the vectors of a factorisation by itself, LLVM does not.
LANES = 8
#: Casts an index. One that cannot be negative needs no wrap-around test, so its loop vectorises.
at = np.uint64

_Function = TypeVar("_Function", bound=Callable[..., Any])
_IMPORT = re.compile(r"^(?:from ([\w.]+) )?import (\([^)]*|.*)", re.MULTILINE)
#: The functions that kernels may call and Numba has yet to hear of.
_unregistered: list[tuple[Callable[..., Any], Callable[..., Any], frozenset[str]]] = []
_compiling = threading.RLock()


def kernel(
    function: Callable[..., None], freedoms: frozenset[str] = frozenset()
) -> Callable[..., None]:
    """Run a function of arrays and numbers as machine code, without the GIL. It makes no array."""
    compiled: dict[tuple[Any, ...], Any] = {}

    @cache
    def for_signature(njit: Any, signature: tuple[Any, ...]) -> Any:
        return _compile(njit, function, signature, freedoms, nogil=True)

    def run(*arguments: Any) -> None:
        kinds = tuple(map(_kind, arguments))
        if kinds not in compiled:
            with _numba() as numba:
                signature = tuple(map(numba.typeof, arguments))
                compiled[kinds] = for_signature(numba.njit, signature)
        compiled[kinds](*arguments)

    return run


def summing_kernel(function: Callable[..., None]) -> Callable[..., None]:
    """A kernel whose sums may be reordered, so that they vectorise. It must call no `inner`."""
    return kernel(function, _REORDERED)


def inner(
    function: _Function,
    compiled_as: Callable[..., Any] | None = None,
    freedoms: frozenset[str] = frozenset(),
) -> _Function:
    """Mark a function that kernels call. In Python it stays as it is."""
    _unregistered.append((function, compiled_as or function, freedoms))
    return function


def c_function(function: Callable[..., None], signature: str) -> Any:
    """A function with fused arithmetic, whose `address` a kernel can `call`."""
    with _numba() as numba:
        return _compile(numba.cfunc, function, signature, FUSED)


def load(array: Any, row: int) -> Any:
    """A row of a contiguous array, taken as rows of `LANES`: a vector with + − * and /."""
    raise TypeError("Only a kernel can load a vector.")


def store(array: Any, row: int, vector: Any) -> None:
    """The reverse of `load`."""
    raise TypeError("Only a kernel can store a vector.")


def call(address: int, arguments: tuple[Any, ...]) -> None:
    """Call a `c_function`. It is given the start of each array."""
    raise TypeError("Only a kernel can call an address.")


def _kind(argument: Any) -> Any:
    if isinstance(argument, np.ndarray):
        flags = argument.flags
        return (
            argument.dtype,
            argument.ndim,
            flags.c_contiguous,
            flags.f_contiguous,
            flags.writeable,
        )
    return type(argument)


def _compile(
    decorator: Any, function: Any, signature: Any, freedoms: frozenset[str], **options: Any
) -> Any:
    options |= _options(freedoms)
    # Numba watches only a function's own file. It files the code under this name.
    function.__qualname__ = f"{function.__name__}_{_digest(function.__module__)}"
    with suppress(RuntimeError, OSError, EOFError, pickle.UnpicklingError):
        return decorator(signature, cache=True, **options)(function)
    # There is nowhere to keep a cache, or it is damaged.
    return decorator(signature, **options)(function)


def _options(freedoms: frozenset[str]) -> Any:
    # Kernels make no arrays. Counting references to their slices would cost a quarter more time.
    return {"_nrt": False, "error_model": "numpy", "fastmath": set(freedoms)}


@cache
def _digest(module: str) -> str:
    """Of the source of a module, and of all that it imports from its package in turn."""
    digest, modules = sha256(__version__.encode()), [module]
    for name in modules:
        source = ""
        with suppress(OSError):  # A frozen program has no source, and changes with its version.
            source = Path(sys.modules[name].__file__ or "").read_text("utf-8", "replace")
        digest.update(source.encode())
        for origin, listed in _IMPORT.findall(source):
            if (origin or listed).startswith(module.partition(".")[0]):
                names = re.findall(r"[\w.]+", listed)
                found = [origin, *(f"{origin}.{each}" for each in names)] if origin else names
                modules += [each for each in found if each in sys.modules and each not in modules]
    return digest.hexdigest()[:16]


@contextmanager
def _numba() -> Iterator[Any]:
    """Numba, with all that kernels call made known to it."""
    import numba
    from numba.extending import overload

    with _compiling:
        # Users set NUMBA_DISABLE_JIT for other packages, and a kernel cannot run as Python.
        config: Any = numba.config
        disabled, config.DISABLE_JIT = config.DISABLE_JIT, False
        try:
            _extend_numba()
            while _unregistered:
                function, body, freedoms = _unregistered.pop()
                register = overload(function, jit_options=_options(freedoms), strict=False)
                register(_returning(body))
            with numba.core.event.install_timer("numba:compile", lambda seconds: _explain_wait()):
                yield numba
        finally:
            config.DISABLE_JIT = disabled


def _returning(body: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *kinds: body


@cache
def _explain_wait() -> None:
    announce("Compiling the kernels for this machine. Only the first run waits for this.")


@cache
def _extend_numba() -> None:
    """Give `load`, `store`, `call` and the operators of vectors their instructions."""
    from llvmlite import ir
    from numba import extending, types

    doubles, word = ir.VectorType(ir.DoubleType(), LANES), ir.IntType(32)
    vector = type("Vector", (types.Type,), {})("vector")
    model = extending.models.PrimitiveModel
    extending.register_model(type(vector))(lambda manager, kind: model(manager, kind, doubles))

    def start(context: Any, builder: Any, kind: Any, array: Any) -> Any:
        return context.make_array(kind)(context, builder, array).data

    def row(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        index = context.cast(builder, values[1], signature.args[1], types.intp)
        data = start(context, builder, signature.args[0], values[0])
        return builder.gep(builder.bitcast(data, doubles.as_pointer()), [index])

    def emit_load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(row(context, builder, signature, values), align=8)

    def emit_store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], row(context, builder, signature, values), align=8)
        return context.get_dummy_value()

    def emit_call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        passed = [
            start(context, builder, kind, value) if isinstance(kind, types.Array) else value
            for kind, value in zip(signature.args[1], _items(builder, values[1]), strict=True)
        ]
        function = ir.FunctionType(ir.VoidType(), [each.type for each in passed])
        builder.call(builder.inttoptr(values[0], function.as_pointer()), passed)
        return context.get_dummy_value()

    extending.type_callable(load)(lambda context: lambda array, row: vector)
    extending.type_callable(store)(lambda context: lambda array, row, vector: types.none)
    extending.type_callable(call)(lambda context: lambda address, arguments: types.none)
    extending.lower_builtin(load, types.Array, types.Integer)(emit_load)
    extending.lower_builtin(store, types.Array, types.Integer, type(vector))(emit_store)
    extending.lower_builtin(call, types.Integer, types.BaseTuple)(emit_call)

    def define(operation: Callable[..., Any], instruction: str) -> None:
        """A number on either side counts in every lane."""

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            def spread(value: Any, kind: Any) -> Any:
                if kind == vector:
                    return value
                number = context.cast(builder, value, kind, types.float64)
                one = builder.insert_element(doubles(None), number, word(0))
                return builder.shuffle_vector(one, one, ir.VectorType(word, LANES)(None))

            both = map(spread, values, signature.args)
            return getattr(builder, instruction)(*both, flags=("contract",))

        emitted: Any = extending.intrinsic(lambda typing, left, right: (vector(left, right), emit))

        @extending.overload(operation, jit_options={"forceinline": True})
        def _(left: Any, right: Any) -> Any:
            def operate(left: Any, right: Any) -> Any:
                return emitted(left, right)

            return operate if vector in (left, right) else None

    for name, instruction in ("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv"):
        define(getattr(operator, name), instruction)


def _items(builder: Any, values: Any) -> list[Any]:
    return [builder.extract_value(values, k) for k in range(len(values.type))]
