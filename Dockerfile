# Any image with Python 3.11 or later, venv and GNU coreutils will do.
ARG BASE=python:3.11-slim

FROM ${BASE} AS build
# pip's own settings, for a build that has no index but a folder of wheels.
ARG PIP_NO_INDEX
ARG PIP_FIND_LINKS
COPY . /source
# Older releases of Numba tell a stale kernel by its source's time, which an image's layers round to whole seconds.
RUN python3 -m venv /opt/sensorfuse \
    && /opt/sensorfuse/bin/pip install --no-cache-dir --no-compile --disable-pip-version-check "/source[mqtt,nats,notify]" \
    && find /opt/sensorfuse -path "*/site-packages/sensorfuse/*.py" -exec touch --date=2000-01-01 {} + \
    && /opt/sensorfuse/bin/python -m compileall -q -j 0 -x /tests/ /opt/sensorfuse/lib \
    && install --mode=755 /source/app/container/entrypoint.sh /opt/sensorfuse/entrypoint

FROM ${BASE}
LABEL org.opencontainers.image.title="sensorfuse" \
      org.opencontainers.image.description="Self-tuning sensor fusion" \
      org.opencontainers.image.licenses="MIT"
# Numba keys its cache by processor. Generic code suits every host of the architecture, not only the one that built it.
ENV NUMBA_CPU_NAME=generic \
    PYTHONUNBUFFERED=1 \
    SENSORFUSE_HOST=0.0.0.0 \
    SENSORFUSE_DATA=/data
COPY --from=build /opt/sensorfuse /opt/sensorfuse
# Group 0 may write too, for platforms that choose the user id.
RUN NUMBA_CACHE_DIR=/opt/sensorfuse/kernels /opt/sensorfuse/bin/sensorfuse compile \
    && ln -s /opt/sensorfuse/entrypoint /usr/local/bin/sensorfuse \
    && useradd --uid 10001 --gid 0 --no-create-home --home-dir /data --shell /usr/sbin/nologin sensorfuse \
    && install --directory --owner=10001 --group=0 --mode=770 /data
USER 10001:0
WORKDIR /data
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=5s --start-period=60s \
    CMD ["python3", "-c", "import http.client, os; port = os.environ.get('SENSORFUSE_PORT', ''); server = http.client.HTTPConnection('127.0.0.1', int(port) if port.isdecimal() else 8000, timeout=4); server.request('GET', '/readyz'); raise SystemExit(server.getresponse().status != 200)"]
ENTRYPOINT ["sensorfuse"]
CMD ["serve"]
