# Build from the repository's root: docker build -f console/Dockerfile -t asmon-console .
FROM python:3.11-slim AS build
WORKDIR /src
COPY constraints.txt ./
COPY libs libs
COPY console console
RUN python -m venv /venv
RUN /venv/bin/pip install --constraint constraints.txt ./libs/contracts ./libs/kit ./console

FROM python:3.11-slim
COPY --from=build /venv /venv
ENV PATH=/venv/bin:$PATH ASMON_LISTEN_ADDRESS=[::]:8443
USER 10001:10001
EXPOSE 8443
ENTRYPOINT ["python", "-m", "asmon_console"]
