# From the top of the checkout:
#   docker build -f docker/Dockerfile -t fempattern .
#   docker run --rm -v "$PWD:/data" fempattern fempattern run demo
FROM python:3.13-slim-bookworm

# A compiler for the models, and the graphics libraries that Gmsh links to.
RUN apt-get update \
    && apt-get install -y --no-install-recommends gcc libc6-dev \
        libglu1-mesa libgl1 libxrender1 libxcursor1 libxft2 libxinerama1 libgomp1 \
    && rm -rf /var/lib/apt/lists/*

COPY . /opt/fempattern
RUN python -m venv /opt/venv && /opt/venv/bin/pip install --no-cache-dir /opt/fempattern
ENV PATH=/opt/venv/bin:$PATH

WORKDIR /data
CMD ["fempattern", "--help"]
