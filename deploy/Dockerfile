# From the repository's root: docker build -f deploy/Dockerfile -t fadeline .
FROM python:3.11-slim-bookworm
RUN apt-get update \
    && apt-get install -y --no-install-recommends libiio0 \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --system fadeline \
    && install -d -o fadeline /data
COPY pyproject.toml README.md LICENSE /src/
COPY emulator /src/emulator
COPY hw /src/hw
COPY fadeline /src/fadeline
COPY api /src/api
RUN pip install --no-cache-dir /src && rm -r /src
USER fadeline
ENV FADELINE_DEFAULT_DATA_DIR=/data NUMBA_CACHE_DIR=/data/cache
VOLUME /data
EXPOSE 8080 5555-5557
ENTRYPOINT ["fadeline"]
CMD ["serve"]
