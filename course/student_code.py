"""Reading students' code without running it."""

import ast
import codecs
import json
import re
import threading
import tomllib
import warnings
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from swapgym.envs.utils.text import decode_text

_CODING = re.compile(rb"\A(?:[^\n]*\n)?[ \t]*#[^\n]*?coding[:=][ \t]*([-\w.]+)")
_FUNCTIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.Lambda)
_COMPREHENSIONS = (ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp)
_ALWAYS = "*"  # the name that `import *` binds
CELL_MARK = "# %% a cell of the notebook"
_PARSING = threading.Lock()  # neither the parser nor the filter of warnings is safe among threads


def try_parse(source: str) -> ast.Module | None:
    """The source's syntax tree, or None if it is not valid Python."""
    not_python = suppress(SyntaxError, ValueError, RecursionError, MemoryError)
    with _PARSING, not_python, warnings.catch_warnings(action="ignore"):
        return ast.parse(source)
    return None


def functions_in(source: str) -> list[ast.FunctionDef]:
    tree = try_parse(source)
    return [found for found in tree.body if isinstance(found, ast.FunctionDef)] if tree else []


def _without_magics(code: str) -> str:
    """The code with `pass` for IPython's magics and shell lines, which Colab leaves in a script too."""
    if try_parse(code) is not None:
        return code
    plain = re.sub(r"(?m)^([ \t]*)[%!].*$", r"\1pass", code)
    return code if try_parse(plain) is None else plain


def _notebook_code(cells: list[dict[str, object]]) -> str:
    """A notebook's code cells as one script.

    Jupyter goes on after a cell that is not valid Python, so such a cell is left out. Its functions raise an
    error that says so, unless another cell defines them.
    """
    broken, working = [], []
    for cell in (cell for cell in cells if cell["cell_type"] == "code"):
        lines = cell.get("source", "")
        code = _without_magics("".join(lines) if isinstance(lines, list) else str(lines))
        if try_parse(code) is not None:
            working += [CELL_MARK, code]
            continue
        error = "raise SyntaxError('its cell of the notebook is not valid Python')"
        broken += [f"def {name}(*_): {error}" for name in re.findall(r"(?m)^def ([A-Za-z_]\w*)", code)]
    return "\n".join([*broken, *working]) + "\n"


def latest_cells(history: Iterable[str]) -> list[str]:
    """A notebook's cells, from all the code that its kernel has run.

    A cell that defines the same functions as an earlier one is that cell, edited, and takes its place.
    """
    cells: dict[object, str] = {}
    for number, code in enumerate(history):
        cells[frozenset(re.findall(r"(?m)^def (\w+)", code)) or number] = code
    return list(cells.values())


def lesson_settings(source: str) -> dict[str, object]:
    """The settings with which a notebook was handed out. Other code gives none."""
    with suppress(tomllib.TOMLDecodeError):
        if found := re.search(r'(?ms)^lesson = Lesson\(r"""(.*?)"""', source):
            return tomllib.loads(found[1])
    return {}


def is_notebook(path: Path) -> bool:
    """Whether the name ends in .ipynb, perhaps with a download's number or a browser's .txt or .json."""
    return bool(re.search(r"\.ipynb[^.]*(\.txt|\.json)?$", path.name.lower()))


def read_code(path: Path) -> str:
    """The code of a script in any encoding, or of a notebook's cells. A damaged notebook gives ""."""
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
    """The statements that run when the module is imported."""
    return [
        inner
        for statement in tree.body
        for inner in (getattr(statement, "orelse", []) if _is_main_guard(statement) else [statement])
    ]


def _own_scope(node: ast.AST) -> Iterator[ast.AST]:
    """The node and its descendants, without the insides of functions, classes and comprehensions."""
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
    """The names that a statement defines, imports or assigns to. `import *` gives "*"."""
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
    """The `bound_names` of a statement, unless it is a loop or a test's import from the submission."""
    if isinstance(statement, ast.For | ast.While):
        return set()
    if isinstance(statement, ast.ImportFrom) and (statement.module or "").split(".")[-1] == "submission":
        return set()
    return bound_names(statement)


def _free_names(node: ast.AST) -> set[str]:
    """The names that a node uses from outside any function or comprehension within it."""
    if isinstance(node, ast.Name):
        return {node.id}
    names = set[str]().union(*map(_free_names, ast.iter_child_nodes(node)))
    if isinstance(node, _FUNCTIONS + _COMPREHENSIONS):
        inside = list(ast.walk(node))
        local = {found.arg for found in inside if isinstance(found, ast.arg)}
        local |= {n.id for n in inside if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
        local |= {n.name for n in inside[1:] if isinstance(n, ast.FunctionDef | ast.ClassDef)}
        names -= local - {name for found in inside if isinstance(found, ast.Global) for name in found.names}
        for default in node.args.defaults if isinstance(node, _FUNCTIONS) else []:
            names |= _free_names(default)
    return names


def _filled_globals(function: ast.FunctionDef) -> set[str]:
    """The globals that a function declares, or whose items it assigns to."""
    inside = list(ast.walk(function))
    stored = {_root_name(n) for n in inside if isinstance(n, ast.Subscript) and isinstance(n.ctx, ast.Store)}
    declared = {name for node in inside if isinstance(node, ast.Global) for name in node.names}
    return declared | (stored & _free_names(function))


def _writers(statements: list[ast.stmt]) -> dict[str, list[int]]:
    """By name, the statements that bind it or may change it, as `TABLE.append(1)` and `fill_table()` do."""
    imports = [statement for statement in statements if isinstance(statement, ast.Import | ast.ImportFrom)]
    variables = set[str]().union(*map(bound_names, statements)) - set[str]().union(*map(bound_names, imports))
    filled = {s.name: _filled_globals(s) for s in statements if isinstance(s, ast.FunctionDef)}
    writers = defaultdict(list)
    for number, statement in enumerate(statements):
        names = bound_names(statement)
        for node in _own_scope(statement):
            if isinstance(node, ast.Expr) and isinstance(node.value, ast.Call):
                called = _root_name(node.value.func)
                names |= filled.get(called, {called} & variables)  # not a module, or a built-in such as print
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
    writers, wanted, needed = _writers(statements), {*names, _ALWAYS}, set[int]()
    while wanted:
        indices = writers.pop(name := wanted.pop(), [])
        if name in names:  # an experiment's loop may reuse a function's name
            indices = [index for index in indices if not isinstance(statements[index], ast.For)]
        for index in set(indices) - needed:
            needed.add(index)
            wanted |= _free_names(statements[index])
    return [statements[index] for index in sorted(needed)]


def defined_in(source: str, functions: Collection[str]) -> set[str]:
    """Those of `functions` that the source defines or imports."""
    if (tree := try_parse(source)) is None:
        return {name for name in functions if re.search(rf"(?m)^def {name}\b", source)}
    return set(functions) & set[str]().union(*map(_defined_names, top_level(tree)))


def imported_names(source: str) -> set[str]:
    """Every part of the name of every module that the source imports."""
    modules = []
    for node in ast.walk(try_parse(source) or ast.Pass()):
        if isinstance(node, ast.Import | ast.ImportFrom):
            modules += [getattr(node, "module", None) or "", *(alias.name for alias in node.names)]
    return {part for module in modules for part in module.split(".")} - {""}


def quoted_names(source: str) -> set[str]:
    """The names of files and folders that the source's strings may hold."""
    nodes = ast.walk(try_parse(source) or ast.Pass())
    texts = [node.value for node in nodes if isinstance(node, ast.Constant) and isinstance(node.value, str)]
    return {part for text in texts if len(text) < 200 for part in re.split(r"[/\\]", text)}
