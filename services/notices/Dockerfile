# Build from the repository's root: docker build -f services/notices/Dockerfile -t asmon-notices .
FROM python:3.11-slim AS build
WORKDIR /src
COPY constraints.txt ./
COPY libs libs
COPY services/notices services/notices
RUN python -m venv /venv
RUN /venv/bin/pip install --constraint constraints.txt ./libs/contracts ./libs/kit ./services/notices

FROM python:3.11-slim
COPY --from=build /venv /venv
ENV PATH=/venv/bin:$PATH ASMON_LISTEN_ADDRESS=[::]:50051
USER 10001:10001
EXPOSE 50051
ENTRYPOINT ["python", "-m", "asmon_notices"]
