# From the top of the checkout:
#   docker build -f docker/Dockerfile -t fempattern .
#   docker run --rm --init -v "$PWD:/data" fempattern fempattern run stripes
ARG DOLFINX=stable
FROM dolfinx/dolfinx:${DOLFINX}

# PyVista renders through OSMesa where there is no display.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install -y --no-install-recommends libosmesa6 \
    && rm -rf /var/lib/apt/lists/*

COPY . /opt/fempattern
RUN PIP_NO_CACHE_DIR=1 sh /opt/fempattern/docker/install.sh python3 \
    && fempattern doctor

WORKDIR /data
CMD ["fempattern", "--help"]
