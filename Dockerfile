FROM python:3.11-slim

ENV PYTHONUNBUFFERED=1 PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1 PIP_ROOT_USER_ACTION=ignore

# The dependencies first, so that a change to the source does not fetch them again.
COPY pyproject.toml /source/
RUN python -c "import tomllib; print(*tomllib.load(open('/source/pyproject.toml', 'rb'))['project']['dependencies'], sep='\n')" \
    > /source/requirements.txt && pip install -r /source/requirements.txt

COPY . /source/
RUN pip install --no-deps /source && useradd --uid 10001 --no-create-home ddnd

USER 10001
ENTRYPOINT ["ddnd"]
CMD ["--help"]
