# Any Debian or Ubuntu image with python3 (3.11 or later) and its venv module will do.
ARG BASE=python:3.11-slim-bookworm

FROM ${BASE} AS build
ARG EXTRAS=postgres
WORKDIR /source
COPY . .
RUN python3 -m venv /opt/armchair \
    && /opt/armchair/bin/pip install --no-cache-dir --constraint constraints.txt ".[${EXTRAS}]"

FROM ${BASE}
# Kernels are cached for one kind of CPU. "generic" runs anywhere; x86-64-v3 needs AVX2.
ARG CPU=generic
ENV PATH=/opt/armchair/bin:$PATH \
    NUMBA_CACHE_DIR=/var/cache/armchair \
    NUMBA_CPU_NAME=${CPU} \
    NUMBA_CPU_FEATURES="" \
    ARMCHAIR_HOST=0.0.0.0 \
    ARMCHAIR_STATE=/state
# LightGBM needs OpenMP.
RUN apt-get update \
    && apt-get install -y --no-install-recommends libgomp1 \
    && rm -rf /var/lib/apt/lists/*
COPY --from=build /opt/armchair /opt/armchair
COPY deploy/compile_kernels.py deploy/health_check.py /opt/armchair/
RUN useradd --uid 10001 --create-home armchair \
    && install -d -o armchair -g armchair -m 700 /state \
    && install -d -o armchair -g armchair /var/cache/armchair
USER 10001
WORKDIR /home/armchair
RUN python /opt/armchair/compile_kernels.py
VOLUME /state
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=5s --start-period=60s \
    CMD ["python", "/opt/armchair/health_check.py"]
ENTRYPOINT ["armchair"]
CMD ["serve"]
