"""Newton's method on a CUDA device: a chunk of accounts in one upload, launch and download.

Start reading at `batch.py` for the host, and at `kernel.py` for the device.
"""
