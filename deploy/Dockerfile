# From the top of the checkout: docker build -f deploy/Dockerfile -t restrike .
FROM python:3.12-slim-bookworm AS base
# numba keys its cache on the CPU. "generic" makes what is compiled here good on any machine of this architecture.
ENV PATH=/opt/restrike/bin:$PATH NUMBA_CPU_NAME=generic

FROM base AS build
COPY pyproject.toml README.md /source/
COPY engines /source/engines
COPY stream /source/stream
COPY deploy/entrypoint /opt/restrike/bin/entrypoint
RUN python -m venv /opt/restrike && /opt/restrike/bin/pip install --no-cache-dir /source
RUN entrypoint compile

FROM base
COPY --from=build /opt/restrike /opt/restrike
ENV RESTRIKE_HTTP=0.0.0.0:9464 RESTRIKE_LOG_FORMAT=json
USER 10001:10001
EXPOSE 9464
HEALTHCHECK --interval=10s --timeout=5s --start-period=60s \
    CMD ["python", "-c", "import urllib.request as u; u.build_opener(u.ProxyHandler({})).open('http://127.0.0.1:9464/healthz')"]
ENTRYPOINT ["entrypoint"]
CMD ["run"]
