# echo "DOE_DATABASE_PASSWORD=$(openssl rand -hex 16)" > .env
# docker compose up --detach --wait
# docker compose exec service doe keys create
services:
  service:
    build: .
    init: true
    restart: unless-stopped
    environment:
      DOE_AUTH: keys
      DOE_DATABASE_URL: postgresql://doe@database/doe
      # Apart from the URL, where some characters would need escaping.
      PGPASSWORD: ${DOE_DATABASE_PASSWORD:?set DOE_DATABASE_PASSWORD in .env}
    ports:
      # This machine only. For others, put a proxy with TLS in front.
      - "127.0.0.1:8000:8000"
    depends_on:
      database:
        condition: service_healthy
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - import os, urllib.request as web; port = os.getenv('DOE_PORT', ''); web.build_opener(web.ProxyHandler({})).open('http://127.0.0.1:%s/readyz' % (port if port.isdecimal() else 8000))
      interval: 10s
      timeout: 5s
      start_period: 30s
    stop_grace_period: 30s
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]

  database:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: doe
      POSTGRES_PASSWORD: ${DOE_DATABASE_PASSWORD:?set DOE_DATABASE_PASSWORD in .env}
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      # Over TCP, because the server that sets the database up listens on a socket only.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, doe]
      interval: 5s
      timeout: 5s
      retries: 12

volumes:
  database:
