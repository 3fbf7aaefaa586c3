FROM python:3.12-slim AS build
RUN pip install --no-cache-dir uv
WORKDIR /source
ENV UV_PROJECT_ENVIRONMENT=/opt/doeservice UV_COMPILE_BYTECODE=1
# The dependencies get a layer of their own, which a change to the code leaves alone.
COPY pyproject.toml uv.lock ./
RUN uv sync --frozen --no-dev --no-install-project
COPY README.md ./
COPY migrations migrations
COPY service service
RUN uv sync --frozen --no-dev --no-editable

FROM python:3.12-slim
RUN useradd --system --uid 10001 doe && install --directory --owner doe /data
COPY --from=build /opt/doeservice /opt/doeservice
# Inside a container the service listens on every address, so every request needs a key.
ENV PATH=/opt/doeservice/bin:$PATH DOE_HOST=0.0.0.0 DOE_AUTH=keys
USER 10001
WORKDIR /data
VOLUME /data
EXPOSE 8000
# The empty ProxyHandler ignores http_proxy, which Docker may set in every container.
HEALTHCHECK --interval=10s --timeout=5s --start-period=30s \
    CMD ["python", "-c", "import os, urllib.request as web; port = os.getenv('DOE_PORT', ''); web.build_opener(web.ProxyHandler({})).open('http://127.0.0.1:%s/readyz' % (port if port.isdecimal() else 8000))"]
CMD ["doe", "serve"]
