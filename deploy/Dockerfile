# From the repository's root: docker build -f deploy/Dockerfile -t volstream .
FROM python:3.11.14-slim-bookworm AS build
WORKDIR /src
COPY pyproject.toml README.md LICENSE ./
COPY deploy/constraints.txt deploy/
COPY filters filters
COPY streamer streamer
COPY volstream volstream
RUN python -m venv /opt/volstream && /opt/volstream/bin/pip install --no-cache-dir --constraint deploy/constraints.txt .
RUN NUMBA_CACHE_DIR=/opt/volstream/kernels /opt/volstream/bin/volstream compile
COPY deploy/entrypoint.sh /opt/volstream/bin/entrypoint.sh

FROM python:3.11.14-slim-bookworm
COPY --from=build /opt/volstream /opt/volstream
RUN install -d -o 10001 -g 10001 /state
USER 10001:10001
ENV VOLSTREAM_STATE=/state VOLSTREAM_LISTEN=0.0.0.0:8750 PYTHONDONTWRITEBYTECODE=1
VOLUME /state
EXPOSE 8750
ENTRYPOINT ["sh", "/opt/volstream/bin/entrypoint.sh"]
CMD ["run"]
