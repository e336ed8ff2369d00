import importlib
import sys
import threading

from spmcmc.runtime.modules import if_imported


def test_a_module_is_not_imported_just_to_look():
    assert if_imported("this") is None
    assert "this" not in sys.modules


def test_a_module_that_another_thread_is_importing_comes_whole(tmp_path, monkeypatch):
    (tmp_path / "slow_to_import.py").write_text(
        "import sys, time\nsys.import_has_begun.set()\ntime.sleep(0.2)\nwhole = True\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "import_has_begun", threading.Event(), raising=False)
    thread = threading.Thread(target=importlib.import_module, args=["slow_to_import"])
    thread.start()
    assert sys.import_has_begun.wait(30)
    assert if_imported("slow_to_import").whole
    thread.join()
    del sys.modules["slow_to_import"]
