"""Tell whether a user's code has changed, even if it is in a notebook and so in no file.

A callable is pickled into a hash. Pickle stores a function or a class by its name alone, so those
of the user are replaced by their bytecode and all the values that they can reach: defaults,
closures, global names and attributes. Installed libraries count by name and version. Files that
the code opens as it runs are not seen.
"""

import dis
import functools
import hashlib
import importlib.util
import io
import pickle
import sys
import types
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from fem_oed.io import decode
from fem_oed.problem.user_code import is_users_path

# What Python adds to a class. None of it changes what the class does.
_CLASS_BOOKKEEPING = ("__dict__", "__weakref__", "__firstlineno__", "_abc_impl", "__slotnames__")
_DATACLASS_BOOKKEEPING = ("__dataclass_fields__", "__dataclass_params__")


class UnhashableError(Exception):
    """A callable depends on something whose value cannot be read, such as a DOLFINx mesh."""


def hash_callable(function: Callable[..., Any]) -> str:
    """Return a hash that changes with a callable's code, and with any value that it can reach.

    It may also change when the behaviour does not, as when the callable counts its calls.

    Raises:
        UnhashableError: If one of those values cannot be pickled.
    """
    stream = io.BytesIO()
    try:
        _CodePickler(stream).dump(function)
    except Exception as error:  # an object's own __reduce__ may raise anything
        raise UnhashableError(f"{error!s:.100}") from None
    return hashlib.sha256(stream.getvalue()).hexdigest()


def imported_user_files(path: Path) -> list[Path]:
    """Return the user's own modules that a Python file imports, directly or through each other."""
    return _follow_imports(_compile(path))


def _follow_imports(code: types.CodeType) -> list[Path]:
    """Return the files of the user's modules that some code imports, however indirectly."""
    pending = [code]
    found: set[Path] = set()
    while pending:
        for name in _imports_in(pending.pop()):
            new_files = set(_user_files_of(name)) - found
            found |= new_files
            pending += [_compile(file) for file in new_files if file.suffix == ".py"]
    return sorted(found)


def _compile(path: Path) -> types.CodeType:
    """Compile a file. One with a syntax error cannot run, so it counts as empty."""
    source, _ = decode(path.read_bytes())
    try:
        return compile(source, path, "exec")
    except SyntaxError:
        return compile("", path, "exec")


def _imports_in(code: types.CodeType) -> Iterator[str]:
    """Yield the top-level packages that code imports, even within its functions."""
    for part in _with_nested_code(code):
        for instruction in dis.get_instructions(part):
            if instruction.opname == "IMPORT_NAME":
                yield instruction.argval.partition(".")[0]


def _user_files_of(package: str) -> list[Path]:
    """Return the files of a top-level module or package if it is the user's. It is not imported."""
    try:
        spec = importlib.util.find_spec(package)
    except (ImportError, ValueError):
        return []
    if spec is None:
        return []
    if spec.submodule_search_locations:
        folders = [folder for folder in spec.submodule_search_locations if is_users_path(folder)]
        return [file for folder in folders for file in Path(folder).rglob("*.py")]
    if spec.has_location and spec.origin and is_users_path(spec.origin):
        return [Path(spec.origin)]
    return []


class _CodePickler(pickle.Pickler):
    """A pickler that writes code by value. Its output is for hashing, and cannot be loaded."""

    def __init__(self, stream: io.BytesIO) -> None:
        super().__init__(stream)
        # For each definition that was met, its number and itself, which keeps its id in use.
        self._met: dict[int, tuple[int, Any]] = {}

    def persistent_id(self, value: Any) -> Any:
        """Return what to pickle in place of a value, or None to pickle it as usual."""
        if isinstance(value, types.CodeType):
            return _describe_code(value)
        if isinstance(value, set | frozenset) and all(isinstance(item, str) for item in value):
            return ["set", sorted(value)]  # their order differs from one process to the next
        if isinstance(value, staticmethod | classmethod):
            return [type(value).__name__, value.__func__]
        if isinstance(value, property):
            return ["property", value.fget, value.fset]
        if isinstance(value, functools.cached_property):
            return ["cached property", value.func]
        if isinstance(value, types.MethodType):
            return ["method", value.__func__, value.__self__]
        if isinstance(value, types.MemberDescriptorType):
            return ["slot", value.__name__]
        if isinstance(value, types.ModuleType | types.FunctionType | type) or _is_wrapper(value):
            if id(value) in self._met:  # definitions may refer to each other in a circle
                return ["met before", self._met[id(value)][0]]
            self._met[id(value)] = (len(self._met), value)
            return _describe_definition(value)
        return None


def _is_wrapper(value: Any) -> bool:
    """Tell whether a value is a decorated function, as `functools.cache` makes."""
    return callable(value) and "__wrapped__" in getattr(value, "__dict__", ())


def _describe_definition(value: Any) -> list[Any]:
    """Return the values that decide what a module, a class or a function does."""
    if isinstance(value, types.ModuleType):
        return _describe_module(value)
    if isinstance(value, type):
        return _describe_class(value)
    if isinstance(value, types.FunctionType):
        return _describe_function(value)
    return ["wrapper", type(value), value.__wrapped__]


def _describe_module(module: types.ModuleType) -> list[Any]:
    if not _is_users(module):
        return _library_name(module, "")
    members = {name: value for name, value in vars(module).items() if not name.startswith("__")}
    return ["module", members]


def _describe_class(kind: type) -> list[Any]:
    module = sys.modules.get(kind.__module__)
    if module and not _is_users(module):
        return _library_name(module, kind.__qualname__)
    ignored = (*_CLASS_BOOKKEEPING, *_DATACLASS_BOOKKEEPING)
    members = {name: member for name, member in vars(kind).items() if name not in ignored}
    return ["class", kind.__bases__, members]


def _describe_function(function: types.FunctionType) -> list[Any]:
    code = function.__code__
    closure = [cell.cell_contents for cell in function.__closure__ or ()]
    defaults = [function.__defaults__, function.__kwdefaults__]
    # A decorator copies `__module__`, so only the globals tell where the code is from.
    module = sys.modules.get(function.__globals__.get("__name__", ""))
    if module and not _is_users(module):
        name = _library_name(module, code.co_qualname)
        may_hold_users_values = "<locals>" in code.co_qualname
        return [name, closure, defaults] if may_hold_users_values else name

    names = {name for part in _with_nested_code(code) for name in part.co_names}
    global_names = sorted(names & function.__globals__.keys())
    used_globals = {name: function.__globals__[name] for name in global_names}
    imported = [path.read_bytes() for path in _follow_imports(code)]
    return ["function", code, defaults, closure, used_globals, imported, vars(function)]


def _describe_code(code: types.CodeType) -> list[Any]:
    """Return the parts of compiled code, without the file and line, which a notebook varies."""
    arguments = [code.co_argcount, code.co_kwonlyargcount, code.co_varnames, code.co_flags]
    return ["code", code.co_code, code.co_consts, code.co_names, code.co_exceptiontable, arguments]


def _with_nested_code(code: types.CodeType) -> Iterator[types.CodeType]:
    """Yield some code, and that of each function or class that is defined in it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _with_nested_code(constant)


def _library_name(module: types.ModuleType, name: str) -> list[str]:
    package = sys.modules.get(module.__name__.partition(".")[0], module)
    return ["library", module.__name__, name, str(vars(package).get("__version__"))]


def _is_users(module: types.ModuleType) -> bool:
    """Tell whether a module is the user's own: neither Python's, nor installed, nor ours."""
    if module.__name__ == "__main__":
        return True
    file = vars(module).get("__file__")
    if file is None:
        return module.__name__.partition(".")[0] not in sys.stdlib_module_names
    return is_users_path(file)
