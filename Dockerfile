FROM python:3.12-slim AS build
RUN apt-get update && apt-get install -y --no-install-recommends build-essential
COPY . /source
RUN python -m venv /opt/tickyard && /opt/tickyard/bin/pip install --no-cache-dir /source

FROM python:3.12-slim
RUN useradd --create-home --uid 10001 tickyard && install -d -o tickyard -m 700 /data
COPY --from=build /opt/tickyard /opt/tickyard
ENV PATH=/opt/tickyard/bin:$PATH PYTHONUNBUFFERED=1 TICKYARD_DATA_DIR=/data
USER tickyard
WORKDIR /home/tickyard
VOLUME /data
EXPOSE 8080
CMD ["tickyard", "up", "--host", "0.0.0.0"]
