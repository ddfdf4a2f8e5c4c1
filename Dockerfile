# Spark's own images carry no NumPy, so this one is a slim Python, a JRE and the package.
FROM python:3.11-slim-bookworm

RUN apt-get update \
    && apt-get install -y --no-install-recommends openjdk-17-jre-headless procps libexpat1 \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --create-home --uid 10001 geostat \
    && install -d -o geostat /data

WORKDIR /opt/spark-geostat
COPY pyproject.toml README.md ./
COPY spark_geostat spark_geostat
RUN pip install --no-cache-dir '.[all]' && rm -rf build spark_geostat ./*.egg-info
COPY conf conf
COPY jobs jobs
COPY scripts scripts

USER geostat
# These serve processors like the builder's. Others compile their own on first use.
RUN spark-geostat compile
CMD ["spark-geostat", "--help"]
