"""Training many plants on a Dask cluster."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def hiding_main_script() -> Iterator[None]:
    """Processes that are spawned in the block do not import the caller's script, as if it were a notebook.

    They need nothing of it, and would run a script again that lacks `if __name__ == "__main__"`.
    """
    main = vars(sys.modules["__main__"])
    hidden: dict[str, object] = {name: main[name] for name in ("__file__", "__spec__") if name in main}
    main.update(dict.fromkeys(hidden))
    try:
        yield
    finally:
        main.update(hidden)
