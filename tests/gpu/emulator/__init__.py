"""Runs the kernel's compiled PTX without a device, beneath the real CuPy.

`translate.py` turns the PTX into C, `machine.c` runs its threads and watches their memory, and
`driver.py` stands in for the CUDA runtime and driver. Neither the final machine code nor a real
driver is run, and nothing here says anything about speed.

    python -m tests.gpu.emulator script.py [arguments]
    python -m tests.gpu.emulator -m prism rebalance FOLDER --device gpu
"""
