# Run this in the repository's root folder:
#   docker build -f deploy/Dockerfile -t field-historian .

FROM python:3.11.14-slim-bookworm AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY historian historian
COPY adapters adapters
COPY dashboards dashboards
RUN python -m venv /opt/historian \
    && /opt/historian/bin/pip install --no-cache-dir --constraint constraints.txt ".[notify,opcua,parquet]"

FROM python:3.11.14-slim-bookworm
COPY --from=build /opt/historian /opt/historian
# Docker gives a new volume the owner of the folder that it is mounted on.
RUN useradd --uid 10001 --user-group --groups dialout --no-create-home historian \
    && install -d -o historian -g historian /var/lib/historian /var/lib/provisioning
ENV PATH=/opt/historian/bin:$PATH \
    HISTORIAN_CONFIG=/etc/historian/historian.toml
USER 10001
WORKDIR /var/lib/historian
VOLUME /var/lib/historian
HEALTHCHECK --interval=30s --timeout=20s --start-period=2m CMD ["historian", "status"]
ENTRYPOINT ["historian"]
CMD ["run"]
