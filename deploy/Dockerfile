FROM python:3.12.8-slim-bookworm

COPY . /source
RUN pip install --no-cache-dir --constraint /source/requirements.lock "/source[formats]" \
    && rm -r /source \
    && useradd --uid 10001 --create-home railstream \
    && install -d -o railstream /var/cache/railstream /var/lib/railstream

USER 10001
WORKDIR /home/railstream
# The kernels are compiled for the processor that they first run on, and cached here.
ENV NUMBA_CACHE_DIR=/var/cache/railstream PYTHONUNBUFFERED=1
# For --data, mount a volume on /var/lib/railstream.
ENTRYPOINT ["railstream"]
