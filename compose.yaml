# `crewbit serve`, for the repositories that crewbit.toml lists. docs/deployment.md has the steps.
services:
  crewbit:
    build: .
    user: "10001:10001"
    restart: unless-stopped
    stop_grace_period: 140s
    ports:
      - 127.0.0.1:9384:9384
    environment:
      GITHUB_TOKEN: ${GITHUB_TOKEN:?}
      ANTHROPIC_API_KEY: ${ANTHROPIC_API_KEY:?}
      CREWBIT_SERVE_TOKEN: ${CREWBIT_SERVE_TOKEN:?}
      CREWBIT_AGENT_PASS_ENV: ANTHROPIC_API_KEY
      CREWBIT_AGENT_SANDBOX: "on"
    cap_drop: [ALL]
    # Docker's default profiles forbid the namespaces that the agent's sandbox is made of.
    security_opt:
      - no-new-privileges:true
      - seccomp=unconfined
      - apparmor=unconfined
      - systempaths=unconfined
    volumes:
      - home:/home/crewbit
      - type: bind
        source: ./crewbit.toml
        target: /home/crewbit/.config/crewbit/config.toml
        read_only: true

volumes:
  home:
