# From the root of the checkout: docker build -f cluster/Dockerfile -t raydesign .
FROM python:3.11-slim

# KubeRay's probes need wget, the VM autoscaler needs rsync, and xgboost needs OpenMP.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends libgomp1 rsync wget \
    && rm -rf /var/lib/apt/lists/*

COPY pyproject.toml constraints.txt README.md /opt/raydesign/
COPY raydesign /opt/raydesign/raydesign
RUN pip install --no-cache-dir --constraint /opt/raydesign/constraints.txt /opt/raydesign boto3
COPY experiments /opt/raydesign/experiments

ENV RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0
WORKDIR /opt/raydesign
