ARG BASE=python:3.12-slim

FROM ${BASE} AS build
WORKDIR /src
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY app app
COPY pricing pricing
RUN python3 -m venv /opt/venv \
    && /opt/venv/bin/pip install --no-cache-dir --constraint constraints.txt .

FROM ${BASE}
RUN useradd --system --uid 10001 pricer && install -d -o pricer /var/cache/fgt-pricer
COPY --from=build /opt/venv /opt/venv
ENV PATH=/opt/venv/bin:$PATH NUMBA_CACHE_DIR=/var/cache/fgt-pricer FGT_PRICER_HOST=0.0.0.0
USER 10001
# numba's cache is keyed by processor: on another kind, the service compiles again as it starts.
RUN python -c "from pricing.warmup import warm; warm()"
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=3s --start-period=120s \
    CMD ["python", "-c", "import os, urllib.request as web; web.build_opener(web.ProxyHandler({})).open(f\"http://127.0.0.1:{os.getenv('FGT_PRICER_PORT') or 8000}/readyz\")"]
CMD ["fgt-pricer", "serve"]
