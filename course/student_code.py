"""Reading students' code without running it."""

import ast
import codecs
import json
import re
import threading
import warnings
from collections import defaultdict
from collections.abc import Collection, Iterator
from contextlib import suppress
from pathlib import Path

from ..envs.utils.text import decode_text

_CODING = re.compile(rb"\A(?:[^\n]*\n)?[ \t]*#[^\n]*?coding[:=][ \t]*([-\w.]+)")
_FUNCTIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.Lambda)
_COMPREHENSIONS = (ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp)
_ALWAYS = "*"  # the name that `import *` binds
_PARSING = threading.Lock()  # neither the parser nor the filter of warnings is safe among threads


def parsed(source: str) -> ast.Module | None:
    """None if it is not Python."""
    not_python = suppress(SyntaxError, ValueError, RecursionError, MemoryError)
    with _PARSING, not_python, warnings.catch_warnings(action="ignore"):
        return ast.parse(source)
    return None


def functions_in(source: str) -> list[ast.FunctionDef]:
    tree = parsed(source)
    return [found for found in tree.body if isinstance(found, ast.FunctionDef)] if tree else []


def _without_magics(code: str) -> str:
    """IPython's magics and shell lines, which Colab leaves in a script too."""
    if parsed(code) is not None:
        return code
    plain = re.sub(r"(?m)^([ \t]*)[%!].*$", r"\1pass", code)
    return code if parsed(plain) is None else plain


def _notebook_code(cells: list[dict[str, object]]) -> str:
    """Jupyter goes on after a cell that is not Python. Its functions say so, unless another cell has them."""
    broken, working = [], []
    for number, cell in enumerate((cell for cell in cells if cell["cell_type"] == "code"), 1):
        lines = cell.get("source", "")
        code = _without_magics("".join(lines) if isinstance(lines, list) else str(lines))
        if parsed(code) is not None:
            working.append(code)
            continue
        error = f"raise SyntaxError('code cell {number} of the notebook is not valid Python')"
        broken += [f"def {name}(*_): {error}" for name in re.findall(r"(?m)^def ([A-Za-z_]\w*)", code)]
    return "\n".join([*broken, *working]) + "\n"


def is_notebook(path: Path) -> bool:
    """By its ending, after which a second download may add a number, and a browser .txt or .json."""
    return bool(re.search(r"\.ipynb[^.]*(\.txt|\.json)?$", path.name.lower()))


def read_code(path: Path) -> str:
    """A script in any encoding, or a notebook's cells. A damaged notebook has none."""
    data = path.read_bytes()
    if is_notebook(path):
        with suppress(ValueError, KeyError, TypeError, RecursionError):
            return _notebook_code(json.loads(decode_text(data))["cells"])
        return ""
    if declared := _CODING.match(data):
        with suppress(LookupError, ValueError):
            text = decode_text(data.decode(codecs.lookup(declared[1].decode()).name).encode())
            data = re.sub(r"coding(?=[:=])", "coding was", text, count=1).encode()  # it is UTF-8 from here on
    return _without_magics(decode_text(data))


def _is_main_guard(statement: ast.stmt) -> bool:
    return isinstance(statement, ast.If) and bool(
        re.fullmatch(r"__name__ == '__main__'|'__main__' == __name__", ast.unparse(statement.test))
    )


def top_level(tree: ast.Module) -> list[ast.stmt]:
    """The statements that run when it is imported."""
    return [
        kept
        for statement in tree.body
        for kept in (getattr(statement, "orelse", []) if _is_main_guard(statement) else [statement])
    ]


def _own_scope(node: ast.AST) -> Iterator[ast.AST]:
    waiting = [node]
    while waiting:
        yield (node := waiting.pop())
        if not isinstance(node, (*_FUNCTIONS, *_COMPREHENSIONS, ast.ClassDef)):
            waiting += ast.iter_child_nodes(node)


def _root_name(node: ast.AST) -> str:
    while isinstance(node, ast.Attribute | ast.Subscript):
        node = node.value
    return node.id if isinstance(node, ast.Name) else ""


def bound_names(statement: ast.stmt) -> set[str]:
    """The names that it defines, imports or assigns to. `import *` gives "*"."""
    names = set()
    for node in _own_scope(statement):
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
            names.add(node.name)
        elif isinstance(node, ast.alias):
            names.add(node.asname or node.name.partition(".")[0])
        elif isinstance(getattr(node, "ctx", None), ast.Store):
            names.add(_root_name(node))
    return names - {""}


def _defined_names(statement: ast.stmt) -> set[str]:
    """As `bound_names`, but not a loop's variable, or what a test imports from the answer."""
    if isinstance(statement, ast.For | ast.While):
        return set()
    if isinstance(statement, ast.ImportFrom) and (statement.module or "").split(".")[-1] == "submission":
        return set()
    return bound_names(statement)


def _free_names(node: ast.AST) -> set[str]:
    if isinstance(node, ast.Name):
        return {node.id}
    names = set[str]().union(*map(_free_names, ast.iter_child_nodes(node)))
    if isinstance(node, _FUNCTIONS + _COMPREHENSIONS):
        inside = list(ast.walk(node))
        local = {found.arg for found in inside if isinstance(found, ast.arg)}
        local |= {n.id for n in inside if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
        names -= local - {name for found in inside if isinstance(found, ast.Global) for name in found.names}
        for default in node.args.defaults if isinstance(node, _FUNCTIONS) else []:
            names |= _free_names(default)
    return names


def _filled_globals(function: ast.FunctionDef) -> set[str]:
    inside = list(ast.walk(function))
    stored = {_root_name(n) for n in inside if isinstance(n, ast.Subscript) and isinstance(n.ctx, ast.Store)}
    declared = {name for node in inside if isinstance(node, ast.Global) for name in node.names}
    return declared | (stored & _free_names(function))


def _writers(statements: list[ast.stmt]) -> dict[str, list[int]]:
    """By name, the statements that bind it or may change it, as `TABLE.append(1)` and `fill_table()` do."""
    imports = [statement for statement in statements if isinstance(statement, ast.Import | ast.ImportFrom)]
    modules = set[str]().union(*map(bound_names, imports))
    filled = {s.name: _filled_globals(s) for s in statements if isinstance(s, ast.FunctionDef)}
    writers = defaultdict(list)
    for number, statement in enumerate(statements):
        names = bound_names(statement)
        for node in _own_scope(statement):
            if isinstance(node, ast.Expr) and isinstance(node.value, ast.Call):
                called = _root_name(node.value.func)
                names |= filled.get(called, {called}) - modules
                if ast.unparse(node.value.func).startswith("sys.path."):
                    names.add(_ALWAYS)
        if isinstance(statement, ast.ImportFrom) and statement.module == "__future__":
            names.add(_ALWAYS)
        for name in names:
            writers[name].append(number)
    return writers


def needed_statements(tree: ast.Module, names: Collection[str]) -> list[ast.stmt]:
    """The top-level statements on which `names` depend, which leaves out experiments and plots."""
    statements = top_level(tree)
    writers, wanted, kept = _writers(statements), {*names, _ALWAYS}, set[int]()
    while wanted:
        numbers = writers.pop(name := wanted.pop(), [])
        if name in names:  # an experiment's loop may reuse a function's name
            numbers = [number for number in numbers if not isinstance(statements[number], ast.For)]
        for number in set(numbers) - kept:
            kept.add(number)
            wanted |= _free_names(statements[number])
    return [statements[number] for number in sorted(kept)]


def provided(source: str, functions: Collection[str]) -> set[str]:
    """Which of the functions it defines or imports."""
    if (tree := parsed(source)) is None:
        return {name for name in functions if re.search(rf"(?m)^def {name}\b", source)}
    return set(functions) & set[str]().union(*map(_defined_names, top_level(tree)))


def imported_names(source: str) -> set[str]:
    """Every part of the name of every module that it imports."""
    modules = []
    for node in ast.walk(parsed(source) or ast.Pass()):
        if isinstance(node, ast.Import | ast.ImportFrom):
            modules += [getattr(node, "module", None) or "", *(alias.name for alias in node.names)]
    return {part for module in modules for part in module.split(".")} - {""}


def quoted_names(source: str) -> set[str]:
    """The names of files and folders that its strings may hold."""
    nodes = ast.walk(parsed(source) or ast.Pass())
    texts = [node.value for node in nodes if isinstance(node, ast.Constant) and isinstance(node.value, str)]
    return {part for text in texts if len(text) < 200 for part in re.split(r"[/\\]", text)}
