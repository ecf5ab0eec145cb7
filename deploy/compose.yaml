# Runs the office or the IdP on PostgreSQL. Set POSTGRES_PASSWORD (letters and digits only).
# Then, for the office:
#   docker compose run --rm office init
#   (follow docs/office-setup.md, with the files in the office volume)
#   docker compose up -d office
x-program: &program
  build: { context: .., dockerfile: deploy/Dockerfile }
  image: spid-rao
  command: [serve]
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  stop_grace_period: 40s

x-database: &database
  image: postgres:17
  restart: unless-stopped
  environment:
    POSTGRES_USER: rao
    POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD}
  healthcheck:
    test: [CMD, pg_isready, -h, 127.0.0.1, -U, rao]
    interval: 5s

services:
  office:
    <<: *program
    entrypoint: [rao-office]
    # A shutdown waits for deliveries in progress, and a delivery can take 240 seconds.
    stop_grace_period: 270s
    environment:
      RAO_OFFICE__DATABASE: postgres://rao:${POSTGRES_PASSWORD}@office-database/rao
      RAO_OFFICE__LISTEN__WEB: 0.0.0.0:8443
    ports: ["443:8443"]
    volumes: ["office:/data"]
    depends_on: { office-database: { condition: service_healthy } }

  office-database:
    <<: *database
    volumes: ["office-database:/var/lib/postgresql/data"]

  idp:
    <<: *program
    entrypoint: [idp-raoic]
    environment:
      IDP_RAOIC__DATABASE: postgres://rao:${POSTGRES_PASSWORD}@idp-database/rao
      IDP_RAOIC__LISTEN__API: 0.0.0.0:8444
      IDP_RAOIC__LISTEN__WEB: 0.0.0.0:8080
    ports: ["8443:8443", "127.0.0.1:8444:8444", "8080:8080"]
    volumes: ["idp:/data"]
    depends_on: { idp-database: { condition: service_healthy } }

  idp-database:
    <<: *database
    volumes: ["idp-database:/var/lib/postgresql/data"]

volumes:
  office:
  office-database:
  idp:
  idp-database:
