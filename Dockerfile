# Each step copies only what it needs, so an edit to the source repeats just the last two.

FROM python:3.13 AS requirements
COPY pyproject.toml tools/requirements.py ./
RUN python requirements.py run > /run.txt && python requirements.py build > /build.txt

FROM python:3.13 AS dependencies
COPY --from=requirements /run.txt /
RUN python -m venv /opt/tickyard && /opt/tickyard/bin/pip install --no-cache-dir -r /run.txt

FROM python:3.13 AS build
COPY --from=requirements /build.txt /
RUN python -m venv /opt/tickyard && /opt/tickyard/bin/pip install --no-cache-dir -r /build.txt
COPY . /source
RUN /opt/tickyard/bin/pip install --no-deps --no-build-isolation --no-warn-script-location --root /built /source

FROM python:3.13-slim
RUN useradd --create-home --uid 10001 tickyard && install -d -o tickyard -m 700 /data
COPY --from=dependencies /opt/tickyard /opt/tickyard
COPY --from=build /built /
ENV PATH=/opt/tickyard/bin:$PATH PYTHONUNBUFFERED=1 TICKYARD_DATA_DIR=/data
USER tickyard
WORKDIR /home/tickyard
VOLUME /data
EXPOSE 8080
CMD ["tickyard", "up", "--host", "0.0.0.0"]
