FROM python:3.11.14-slim-bookworm AS build
COPY . /source
RUN python -m venv /opt/slicevault \
 && /opt/slicevault/bin/pip install --no-cache-dir --constraint /source/constraints.txt '/source[scale]'

FROM python:3.11.14-slim-bookworm
# Kernels are compiled ahead for this CPU target, so every host that runs the image has to meet it.
# The default needs AVX2. On ARM, or on x86 from before 2013, build with CPU_NAME=generic and CPU_FEATURES=''.
ARG CPU_NAME=haswell
ARG CPU_FEATURES=+avx2
ENV NUMBA_CPU_NAME=$CPU_NAME NUMBA_CPU_FEATURES=$CPU_FEATURES PATH=/opt/slicevault/bin:$PATH
COPY --from=build /opt/slicevault /opt/slicevault
RUN python -c "from slicevault.archive.packing.codec_warmup import compile_kernels; compile_kernels(['auto'])" \
 && useradd --uid 10001 --no-create-home slicevault \
 && install -d -o slicevault -m 700 /data

# Nothing but /data and /tmp is written, so the root file system can be read-only.
ENV SLICEVAULT_DATA=/data SLICEVAULT_HOST=0.0.0.0 NUMBA_CACHE_DIR=/tmp/numba
USER 10001
VOLUME /data
EXPOSE 8080 11112
ENTRYPOINT ["slicevault"]
CMD ["serve"]
