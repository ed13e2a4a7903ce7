ARG BASE=python:3.12-slim

FROM ${BASE} AS build
WORKDIR /src
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY app app
COPY pricing pricing
# numba's cache is keyed by each source's time, which a registry rounds, so give them a round one.
RUN python3 -m venv /opt/venv \
    && /opt/venv/bin/pip install --no-cache-dir --no-compile --constraint constraints.txt ".[dask]" \
    && find /opt/venv -name '*.py' -exec touch -d 2020-01-01 {} + \
    && /opt/venv/bin/python -m compileall -qq -j 0 /opt/venv/lib
WORKDIR /
RUN NUMBA_CACHE_DIR=/opt/kernels /opt/venv/bin/python -c "from pricing.warmup import warm; warm()" \
    && chmod -R a+rX /opt/kernels

FROM ${BASE}
RUN useradd --no-create-home --uid 10001 pricer
COPY --from=build /opt /opt
COPY deploy/entrypoint.sh /usr/local/bin/entrypoint
ENV PATH=/opt/venv/bin:/usr/local/bin:/usr/bin:/bin FGT_PRICER_HOST=0.0.0.0 OPENBLAS_NUM_THREADS=1
USER 10001
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=3s --start-period=180s \
    CMD ["python", "-c", "import os, urllib.request as web; web.build_opener(web.ProxyHandler({})).open(f\"http://127.0.0.1:{os.getenv('FGT_PRICER_PORT') or 8000}/readyz\")"]
ENTRYPOINT ["sh", "/usr/local/bin/entrypoint"]
CMD ["fgt-pricer", "serve"]
