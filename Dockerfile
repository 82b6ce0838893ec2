FROM python:3.11-slim AS build
WORKDIR /source
RUN python -m venv /opt/adalloc
COPY pyproject.toml constraints.txt README.md ./
COPY adalloc adalloc
COPY app app
COPY worker worker
RUN /opt/adalloc/bin/pip install --no-cache-dir --constraint constraints.txt .

FROM python:3.11-slim
RUN useradd --uid 10001 --create-home adalloc && install -d -o adalloc /data
COPY --from=build /opt/adalloc /opt/adalloc
ENV PATH=/opt/adalloc/bin:$PATH ADALLOC_LOG_FORMAT=json
# Compiled here, so that a new worker on a like processor takes jobs within seconds. The kernels
# land beside the code, where any user can read them.
RUN python -c "from adalloc import pageviews; pageviews.prepare()"
USER 10001
WORKDIR /data
EXPOSE 8000
ENTRYPOINT ["adalloc"]
CMD ["up", "--host", "0.0.0.0", "--data-dir", "/data"]
