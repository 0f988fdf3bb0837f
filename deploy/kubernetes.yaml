# forepace as a sidecar (Kubernetes 1.29 or later). Replace the images, and create the Secret:
#
#   forepace token agent --role agent --json > agent.json
#   forepace token prometheus --role reader --json > prometheus.json
#   kubectl create secret generic forepace \
#     --from-literal=agent-token="$(jq -r .token agent.json)" \
#     --from-literal=agent-sha256="$(jq -r .sha256 agent.json)" \
#     --from-literal=prometheus-token="$(jq -r .token prometheus.json)" \
#     --from-literal=prometheus-sha256="$(jq -r .sha256 prometheus.json)"
apiVersion: v1
kind: ConfigMap
metadata:
  name: forepace
data:
  forepace.toml: |
    [pools."acme/requests"]
    limit = 1000
    window = "10m"
---
apiVersion: v1
kind: Service
metadata:
  name: agent
spec:
  clusterIP: None
  selector:
    app: agent
  ports:
    - name: forepace-http
      port: 7412
---
# A StatefulSet, so that the log, and with it what has been spent and learned, outlives the pod.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: agent
spec:
  serviceName: agent
  replicas: 1
  selector:
    matchLabels:
      app: agent
  template:
    metadata:
      labels:
        app: agent
    spec:
      securityContext:
        fsGroup: 65532
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile:
          type: RuntimeDefault
      initContainers:
        # An init container that always restarts is ready before the agent starts, and stops after it.
        - name: forepace
          image: forepace:0.2.0
          restartPolicy: Always
          # gRPC stays inside the pod. HTTP listens beyond it for the probes and Prometheus, and so needs tokens.
          args: [serve, --config, /etc/forepace/forepace.toml, --http, "0.0.0.0:7412", --log-format, json]
          env:
            - name: FOREPACE_ACCESS__TOKENS__AGENT__ROLE
              value: agent
            - name: FOREPACE_ACCESS__TOKENS__AGENT__SHA256
              valueFrom:
                secretKeyRef: { name: forepace, key: agent-sha256 }
            - name: FOREPACE_ACCESS__TOKENS__PROMETHEUS__ROLE
              value: reader
            - name: FOREPACE_ACCESS__TOKENS__PROMETHEUS__SHA256
              valueFrom:
                secretKeyRef: { name: forepace, key: prometheus-sha256 }
          ports:
            - name: forepace-http
              containerPort: 7412
          startupProbe:
            httpGet: { path: /readyz, port: 7412 }
            periodSeconds: 1
            failureThreshold: 120
          readinessProbe:
            httpGet: { path: /readyz, port: 7412 }
          livenessProbe:
            httpGet: { path: /healthz, port: 7412 }
          resources:
            requests: { cpu: 50m, memory: 64Mi }
            limits: { memory: 512Mi }
          securityContext: &locked-down
            runAsNonRoot: true
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities:
              drop: [ALL]
          volumeMounts:
            - { name: forepace-config, mountPath: /etc/forepace, readOnly: true }
            - { name: forepace-state, mountPath: /var/lib/state }
        # Governs the agent's calls to OpenAI with no change to its code. It listens only inside the pod.
        # For another provider, add another with its own port.
        - name: forepace-proxy
          image: forepace:0.2.0
          restartPolicy: Always
          args: [proxy, openai, --listen, "127.0.0.1:7413"]
          env:
            - name: FOREPACE_TOKEN
              valueFrom:
                secretKeyRef: { name: forepace, key: agent-token }
          resources:
            requests: { cpu: 50m, memory: 32Mi }
            limits: { memory: 768Mi }
          securityContext: *locked-down
      containers:
        - name: agent
          image: your-agent:1.0.0
          env:
            - name: OPENAI_BASE_URL
              value: http://127.0.0.1:7413/v1
            - name: FOREPACE_TOKEN
              valueFrom:
                secretKeyRef: { name: forepace, key: agent-token }
      volumes:
        - name: forepace-config
          configMap:
            name: forepace
  volumeClaimTemplates:
    - metadata:
        name: forepace-state
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests:
            storage: 1Gi
