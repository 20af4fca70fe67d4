# From the root of the checkout: docker build -f cluster/Dockerfile -t raydesign .
FROM python:3.11-slim

# KubeRay's probes need wget, a VM head sets up its workers with ssh and rsync, and xgboost needs
# OpenMP.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends libgomp1 openssh-client rsync wget \
    && rm -rf /var/lib/apt/lists/*

ENV PIP_NO_CACHE_DIR=1
COPY constraints.txt /opt/raydesign/
COPY cluster/cpu-torch.sh /opt/raydesign/cluster/
RUN sh /opt/raydesign/cluster/cpu-torch.sh python
COPY pyproject.toml README.md /opt/raydesign/
COPY raydesign /opt/raydesign/raydesign
RUN pip install --no-compile --constraint /opt/raydesign/constraints.txt /opt/raydesign boto3 \
    && (python -W ignore -m compileall -qq -j0 -x /tests/ /usr/local/lib || true)
COPY experiments /opt/raydesign/experiments

ENV RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0
WORKDIR /opt/raydesign
