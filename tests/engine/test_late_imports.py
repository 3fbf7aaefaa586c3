"""SciPy is imported when a computation needs it, and not before."""

import subprocess
import sys

PROGRAM = """
import sys
from doeservice.api.app import create_app
create_app(on_demand=True)
print(*sys.modules)
"""


def test_no_module_of_the_service_uses_scipy_at_import():
    imported = subprocess.check_output([sys.executable, "-c", PROGRAM], text=True).split()
    assert "doeservice.engine.registry" in imported
    assert "scipy" not in imported, "Use engine.core.late_imports.scipy, and only inside functions."
