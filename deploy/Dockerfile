# Build from the top of the checkout: docker build --file deploy/Dockerfile .
FROM python:3.11-slim-trixie AS build
COPY . /src
RUN /src/deploy/install /opt/tallyport

FROM python:3.11-slim-trixie
# Backups need pg_dump, in the server's version or a later one. This Debian release has version 17.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends postgresql-client \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --home-dir /var/lib/tallyport tallyport \
    && install --directory --owner tallyport --mode 700 /var/lib/tallyport /var/backups/tallyport
COPY --from=build /opt/tallyport /opt/tallyport
ENV PATH=/opt/tallyport/bin:$PATH TALLYPORT_HOME=/var/lib/tallyport
USER tallyport
WORKDIR /var/lib/tallyport
VOLUME /var/lib/tallyport
EXPOSE 8000
CMD ["gunicorn", "--bind", "0.0.0.0:8000", "--workers", "2", "--threads", "8", "--timeout", "120", "wsgi:create_app()"]
