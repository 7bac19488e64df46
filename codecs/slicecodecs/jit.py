"""How kernels are compiled and cached. Use the decorators here, never numba's own."""

import contextlib
import functools
import hashlib
import inspect
import pickle
import re
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

_Function = TypeVar("_Function", bound=Callable[..., Any])
_ROOT = Path(__file__).parent
_IMPORT = re.compile(r"^from slicecodecs([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def kernel(**options: Any) -> Callable[[_Function], _Function]:
    """Compile a serial function that releases the GIL, and cache it on disk wherever that is possible."""

    def decorate(function: _Function) -> _Function:
        compiled = numba.njit(nogil=True, error_model="numpy", **options)(function)
        if not numba.config.DISABLE_JIT:
            with contextlib.suppress(RuntimeError):  # Nowhere to write: compile in each process.
                cache = FunctionCache(function)
                cache._cache_file = _CacheFiles(Path(cache.cache_path), function)
                compiled._cache = cache
        return cast(_Function, compiled)

    return decorate


def inline(function: _Function) -> _Function:
    """Compile a small helper into its callers. It may not allocate, since it counts no references."""
    return cast(_Function, numba.njit(forceinline=True, _nrt=False, error_model="numpy")(function))


def inner(function: _Function) -> _Function:
    """As `inline`, but Python cannot call it. With many helpers, those entries double the compile time."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(_Function, numba.njit(forceinline=True, _nrt=False, error_model="numpy", **options)(function))


class _CacheFiles:
    """One file for each signature and CPU, named after all the source that went into it.

    numba's own index misses a change to an imported helper, and two processes that compile
    at once can give different machine code the same file name.
    """

    def __init__(self, folder: Path, function: Callable[..., Any]) -> None:
        self._folder = folder
        self._name = f"{function.__module__}.{function.__name__}"
        self._source = Path(inspect.getfile(function))

    def load(self, key: Any) -> Any:
        path = self._path(key)
        # The second is where a read-only install keeps what was compiled when it was built.
        for candidate in (path, self._source.with_name("__pycache__") / path.name):
            with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):
                return pickle.loads(candidate.read_bytes())
        return None

    def save(self, key: Any, compiled: Any) -> None:
        path, draft = self._path(key), self._folder / f"{uuid.uuid4().hex}.tmp"
        try:
            draft.write_bytes(dumps(compiled))
            draft.replace(path)
            for other in self._folder.glob(f"{self._name}-*.nbc"):
                if _source_digest(self._source) not in other.name:
                    other.unlink(missing_ok=True)
        except OSError:  # A full disk costs the next process a compilation, and no more.
            draft.unlink(missing_ok=True)

    def _path(self, key: Any) -> Path:
        variant = hashlib.sha256(repr((key, numba.__version__, numba.config.BOUNDSCHECK)).encode()).hexdigest()[:16]
        return self._folder / f"{self._name}-{_source_digest(self._source)}-{variant}.nbc"


@functools.cache
def _source_digest(source: Path) -> str:
    """A hash of the file and of every file of this package that it imports, however indirectly."""
    texts: dict[Path, str] = {}
    pending = [source]
    while pending:
        path = pending.pop()
        if path not in texts and path.is_file():
            texts[path] = path.read_text("utf-8")
            for module, names in _IMPORT.findall(texts[path]):
                base = _ROOT.joinpath(*module.split("."))
                pending += [base.with_suffix(".py"), *(base / f"{name}.py" for name in re.findall(r"\w+", names))]
    return hashlib.sha256("".join(texts.values()).encode()).hexdigest()[:16]
