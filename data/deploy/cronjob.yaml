# Works on one repository every 15 minutes, from a fresh clone. The repository must set `state.remote`.
# Set the image and the repository, and make the secret:
#   kubectl create secret generic crewbit --from-literal=GITHUB_TOKEN=… --from-literal=ANTHROPIC_API_KEY=…
apiVersion: batch/v1
kind: CronJob
metadata:
  name: crewbit
spec:
  schedule: "*/15 * * * *"
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      # Leases keep the pods off each other's stories.
      parallelism: 2
      completions: 2
      # A pod whose story fails must not take the other down in the middle of a step.
      completionMode: Indexed
      backoffLimitPerIndex: 0
      template:
        spec:
          restartPolicy: Never
          terminationGracePeriodSeconds: 120
          automountServiceAccountToken: false
          hostUsers: false
          securityContext:
            runAsNonRoot: true
            runAsUser: 10001
            runAsGroup: 10001
          containers:
            - name: crewbit
              image: registry.example.com/crewbit:latest
              command: [tini, -g, --, sh, -ec]
              args:
                - |
                  login='!f() { echo username=x-access-token; echo "password=$GITHUB_TOKEN"; }; f'
                  git -c "credential.helper=$login" clone --quiet "$REPOSITORY" checkout
                  # On SIGTERM, wait for crewbit to save its work. 75 is a limit, which time mends.
                  trap : TERM
                  crewbit -C checkout run || [ $? = 75 ]
              env:
                - name: REPOSITORY
                  value: https://github.com/acme/app.git
                - name: CREWBIT_AGENT_PASS_ENV
                  value: ANTHROPIC_API_KEY
                - name: CREWBIT_AGENT_SANDBOX
                  value: "on"
              envFrom:
                - secretRef:
                    name: crewbit
              # The agent's sandbox is made of namespaces, which the default profiles forbid.
              securityContext:
                allowPrivilegeEscalation: false
                capabilities:
                  drop: [ALL]
                procMount: Unmasked
                seccompProfile:
                  type: Unconfined
                appArmorProfile:
                  type: Unconfined
