"""Compiles every kernel into the cache, so that test processes do not each compile the same ones."""

from concurrent.futures import ProcessPoolExecutor

from slicecodecs.auto import CANDIDATES
from slicecodecs.threads import usable_cores
from slicevault.archive.packing.codec_warmup import RECIPES, compile_kernels

if __name__ == "__main__":
    with ProcessPoolExecutor(usable_cores()) as pool:
        list(pool.map(compile_kernels, [[codec] for codec in (RECIPES, *CANDIDATES)]))
