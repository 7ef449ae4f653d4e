FROM python:3.11-slim

ENV PYTHONUNBUFFERED=1
ENTRYPOINT ["ddnd"]

COPY . /source
RUN pip install --no-cache-dir --disable-pip-version-check --root-user-action=ignore /source \
    && useradd --uid 10001 --no-create-home ddnd
USER 10001
