"""Python imports this at its start. The emulator is installed when the process first needs CuPy."""

import sys


class _BeforeCuPy:
    def find_spec(self, name, *_):
        if name == "cupy":
            sys.meta_path.remove(self)
            from tests.gpu.emulator import driver

            driver.install()


sys.meta_path.insert(0, _BeforeCuPy())
