# Home Assistant's Supervisor sets BUILD_ARCH, and so gets the add-on. All others get the container.
ARG BUILD_ARCH

# Not Alpine: several dependencies have no wheels for it on arm64.
FROM debian:bookworm-slim AS base
RUN apt-get update \
    && apt-get install --yes --no-install-recommends ca-certificates python3-venv tini tzdata \
    && rm -rf /var/lib/apt/lists/*

FROM base AS build
COPY pyproject.toml README.md LICENSE /source/
COPY fusion_pipeline /source/fusion_pipeline
RUN python3 -m venv /opt/fusion \
    && /opt/fusion/bin/pip install --no-cache-dir --prefer-binary /source

FROM base AS fusion
COPY --from=build /opt/fusion /opt/fusion
# 1000 is the first user of most hosts, whose own folder can so be the volume.
RUN useradd --uid 1000 --create-home fusion \
    && install --directory --owner fusion --group fusion /data
ENV PATH=/opt/fusion/bin:$PATH \
    FUSION_HOME=/data \
    PYTHONUNBUFFERED=1
USER fusion
WORKDIR /data
VOLUME /data
EXPOSE 8321
# tini reaps what is left of a run that had to be killed.
ENTRYPOINT ["tini", "-s", "--"]
CMD ["python", "-P", "-m", "fusion_pipeline.cli.container"]

FROM fusion AS fusion-add-on
ENV FUSION_HOME=/data/home
# Only root can read an add-on's options. The entry point then goes on as the plain user.
USER root
CMD ["python", "-P", "-m", "fusion_pipeline.cli.add_on", "--user", "fusion"]

FROM fusion${BUILD_ARCH:+-add-on}
