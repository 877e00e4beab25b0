# From the root of the checkout:
#   docker build -f docker/Dockerfile -t fem-oed .
#   docker run --rm fem-oed
FROM dolfinx/dolfinx:v0.11.0

COPY . /opt/fem-oed
RUN sh /opt/fem-oed/docker/install.sh /opt/fem-oed

WORKDIR /study
CMD ["sh", "/opt/fem-oed/docker/demos.sh"]
