# From the top of the checkout:
#   docker build -f docker/Dockerfile -t fempattern .
#   docker run --rm --init -v "$PWD:/data" fempattern fempattern run stripes
ARG DOLFINX=stable
FROM dolfinx/dolfinx:${DOLFINX}

COPY . /opt/fempattern
RUN PIP_NO_CACHE_DIR=1 sh /opt/fempattern/docker/install.sh python3 \
    && fempattern doctor

WORKDIR /data
CMD ["fempattern", "--help"]
