"""Rewrites of numba's intermediate representation that add `arithmetic_checks.py` to a user's code."""

import operator
from collections.abc import Iterator
from functools import cached_property
from inspect import getattr_static
from typing import Any

import numpy as np
from numba.core import ir, ir_utils
from numba.core.analysis import compute_cfg_from_blocks

from . import arithmetic_checks
from .subset import MATH, NUMPY, TO_INTEGER, Compilation, refusal

_CONTAINERS = (dict, list, tuple, np.ndarray)
_POWERS = (operator.pow, operator.ipow)
_OPERAND_GUARDS = {
    operator.mul: arithmetic_checks.require_product,
    operator.lshift: arithmetic_checks.require_shift,
    operator.rshift: arithmetic_checks.require_shift,
}


def _statements(function_ir: ir.FunctionIR) -> Iterator[ir.Stmt]:
    for label in ir_utils.find_topo_order(function_ir.blocks):
        yield from function_ir.blocks[label].body


def _read_names(statement: ir.Stmt) -> list[str]:
    if not isinstance(statement, ir.Assign):
        return [variable.name for variable in statement.list_vars()]
    value = statement.value
    read = [value] if isinstance(value, ir.Var) else value.list_vars() if isinstance(value, ir.Expr) else []
    return [variable.name for variable in read]


def _operation(statement: ir.Stmt) -> str | None:
    return getattr(statement.value, "op", None) if isinstance(statement, ir.Assign) else None


class _Writer:
    """Appends statements to a block, at the line of the statement that they check."""

    def __init__(self, block: ir.Block) -> None:
        self.block, self.statements, self.loc = block, block.body, block.loc
        block.body = []

    def assign(self, value: object) -> ir.Var:
        target = self.block.scope.redefine("$guard", self.loc)
        self.block.append(ir.Assign(value, target, self.loc))
        return target

    def call_of(self, function: object, *arguments: ir.Var) -> ir.Expr:
        return ir.Expr.call(self.assign(ir.Global("guard", function, self.loc)), arguments, (), self.loc)

    def call(self, function: object, *arguments: ir.Var) -> None:
        self.assign(self.call_of(function, *arguments))


def _maybe_unbound(function_ir: ir.FunctionIR) -> set[str]:
    """The variables that some path reads before it assigns them, by a definite assignment analysis."""
    blocks, graph = function_ir.blocks, compute_cfg_from_blocks(function_ir.blocks)
    assigned = {
        label: {s.target.name for s in block.find_insts(ir.Assign)} for label, block in blocks.items()
    }
    every = set().union(*assigned.values())
    unbound = {label: set(every) if label == graph.entry_point() else set() for label in blocks}
    waiting = list(blocks)
    while waiting:
        label = waiting.pop()
        for successor, _ in graph.successors(label):
            if more := unbound[label] - assigned[label] - unbound[successor]:
                unbound[successor] |= more
                waiting.append(successor)
    found = set()
    for label, block in blocks.items():
        for statement in block.body:
            found |= unbound[label].intersection(_read_names(statement))
            if isinstance(statement, ir.Assign):
                unbound[label].discard(statement.target.name)
    return {name for name in found if not name.startswith("$")}


def guard_variables_and_powers(function_ir: ir.FunctionIR) -> None:
    """Add checks that raise on reading an unbound variable, and on an integer to a negative power."""
    entry = function_ir.blocks[min(function_ir.blocks)]
    flags = {name: entry.scope.redefine("bound", entry.loc) for name in sorted(_maybe_unbound(function_ir))}
    entry.body[:0] = [ir.Assign(ir.Const(False, entry.loc), flag, entry.loc) for flag in flags.values()]
    for block in function_ir.blocks.values():
        writer = _Writer(block)
        for statement in writer.statements:
            writer.loc = loc = statement.loc
            for name in flags.keys() & _read_names(statement):
                writer.call(arithmetic_checks.require_equal, flags[name], writer.assign(ir.Const(True, loc)))
            if _operation(statement) in ("binop", "inplace_binop") and statement.value.fn in _POWERS:
                writer.call(arithmetic_checks.require_exponent, statement.value.lhs, statement.value.rhs)
            block.append(statement)
            if isinstance(statement, ir.Assign) and statement.target.name in flags:
                block.append(ir.Assign(ir.Const(True, loc), flags[statement.target.name], loc))


def _stored_attribute(owner: object, name: str) -> object:
    """`getattr`, but refusing a property, which could read values that the rule's digest misses."""
    if isinstance(getattr_static(owner, name), property | cached_property):
        raise TypeError(f"{name} is a property")
    return getattr(owner, name)


def fold_constants(function_ir: ir.FunctionIR, compilation: Compilation) -> dict[str, object]:
    """Work out `PARAMS.fee` and `COSTS["fee"]` now. Return the value of each variable that is constant."""
    definitions, known = ir_utils.build_definitions(function_ir.blocks), dict[str, Any]()
    folded: list[ir.Assign] = []
    needed: set[str] = set()
    for statement in _statements(function_ir):
        reads, operation = _read_names(statement), _operation(statement)
        is_constant = isinstance(statement, ir.Assign) and known.keys() >= set(reads)
        value: Any = statement.value if is_constant else None
        try:
            if isinstance(value, ir.Global | ir.FreeVar | ir.Const):
                found = value.value
            elif isinstance(value, ir.Var):
                found = known[value.name]
            elif is_constant and operation == "getattr" and type(known[reads[0]]) is not np.ndarray:
                found = _stored_attribute(known[value.value.name], value.attr)
            elif is_constant and operation == "getitem" and isinstance(known[value.value.name], _CONTAINERS):
                found = known[value.value.name][known[value.index.name]]
            else:
                needed.update(reads)
                continue
        except Exception as error:
            raise refusal(f"{type(error).__name__}: {error}", statement) from None
        statement.value = ir.Global("constant", found, statement.loc)
        folded.append(statement)
        if len(definitions[statement.target.name]) == 1:
            known[statement.target.name] = found
    for statement in folded:
        name, found = statement.target.name, statement.value.value
        try:
            found = compilation.constant(found) if name in needed or name not in known else None
        except TypeError as error:
            raise refusal(str(error), statement) from None
        is_literal = found is None or type(found) in (bool, int, float, str)
        statement.value = (
            ir.Const(found, statement.loc) if is_literal else ir.Global(name, found, statement.loc)
        )
    return known


def _guard_call(writer: _Writer, statement: ir.Assign, function: object, compilation: Compilation) -> None:
    """Append a call, with the checks that `function` needs on its argument and its result."""
    call = statement.value
    if function is round and len(call.args) + len(call.kws) == 2:
        call.func = writer.assign(
            ir.Global("round", compilation.constant(arithmetic_checks.round_to), writer.loc)
        )
    elif function in TO_INTEGER | {np.int64} and call.args:
        writer.call(arithmetic_checks.require_finite, call.args[0])
    writer.block.append(statement)
    if function in MATH | NUMPY | {sum, None}:  # None for a method
        writer.call(
            arithmetic_checks.require_finite if function in MATH else arithmetic_checks.require_result,
            statement.target,
        )


def guard_arithmetic(function_ir: ir.FunctionIR, known: dict[str, object], compilation: Compilation) -> None:
    """Add checks to every operator, call and store. `known` is the result of `fold_constants`."""
    for block in function_ir.blocks.values():
        writer = _Writer(block)
        for statement in writer.statements:
            writer.loc = loc = statement.loc
            operation = _operation(statement)
            if operation == "call":
                _guard_call(writer, statement, known.get(statement.value.func.name), compilation)
            elif operation in ("binop", "inplace_binop"):
                value = statement.value
                function = value.fn if operation == "binop" else value.immutable_fn
                if value.fn is operator.pow:
                    statement.value = writer.call_of(arithmetic_checks.power, value.lhs, value.rhs)
                elif function in _OPERAND_GUARDS:
                    writer.call(_OPERAND_GUARDS[function], value.lhs, value.rhs)
                block.append(statement)
                writer.call(arithmetic_checks.require_result, statement.target)
            elif isinstance(statement, ir.SetAttr | ir.SetItem):  # numba would store 2.5 in an integer as 2
                writer.call(arithmetic_checks.require_finite, statement.value)
                block.append(statement)
                stored = (
                    ir.Expr.getattr(statement.target, statement.attr, loc)
                    if isinstance(statement, ir.SetAttr)
                    else ir.Expr.getitem(statement.target, statement.index, loc)
                )
                writer.call(arithmetic_checks.require_equal, writer.assign(stored), statement.value)
            else:
                block.append(statement)
