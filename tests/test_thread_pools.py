"""A search for BLAS's thread pools would deadlock with an import in another thread."""

import sys

from threadpoolctl import ThreadpoolController

from creditshocks import executors


def test_an_import_brings_a_new_search_only_once_the_tasks_have_ended(monkeypatch):
    searches = []

    def import_and_limit(number):
        monkeypatch.setitem(sys.modules, f"imported_by_task_{number}", sys)
        with executors.one_thread():
            return number

    with executors.task_mapper(cores=2) as run_tasks:
        monkeypatch.setattr(executors, "ThreadpoolController", lambda: searches.append(1) or ThreadpoolController())
        run_tasks(import_and_limit, [(0,), (1,)], done=lambda number, _: import_and_limit(number + 2))
    assert not searches
    import_and_limit(4)
    assert len(searches) == 1
