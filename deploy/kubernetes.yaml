# An active daemon and its standby on PostgreSQL. Set the image and the two addresses, and make the
# Secret "admitd" with the keys mqtt-password and postgres-password. See docs/operations.md.

apiVersion: apps/v1
kind: Deployment
metadata:
  name: admitd
  labels: { app.kubernetes.io/name: admitd }
spec:
  replicas: 2
  minReadySeconds: 10
  strategy:
    type: RollingUpdate
    rollingUpdate: { maxSurge: 1, maxUnavailable: 0 }
  selector:
    matchLabels: { app.kubernetes.io/name: admitd }
  template:
    metadata:
      labels: { app.kubernetes.io/name: admitd }
    spec:
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 60
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001
        seccompProfile: { type: RuntimeDefault }
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: { app.kubernetes.io/name: admitd }
      containers:
        - name: admitd
          image: localhost/admitd:0.3.0
          env:
            - { name: ADMITD_BROKER, value: "mqtt://mosquitto:1883" }
            - { name: ADMITD_STATE, value: "postgresql://admitd@postgres/admitd" }
            - { name: ADMITD_MQTT_USERNAME, value: admitd }
            - { name: ADMITD_MQTT_PASSWORD_FILE, value: /run/secrets/admitd/mqtt-password }
            # As max_packet_size in mosquitto.conf. Match your own broker.
            - { name: ADMITD_MQTT_MAX_PACKET_BYTES, value: "134217728" }
            # For the HTTP API, which a standby serves too, add these two and the item api-token below.
            # - { name: ADMITD_API, value: "true" }
            # - { name: ADMITD_API_TOKEN_FILE, value: /run/secrets/admitd/api-token }
            - name: PGPASSWORD
              valueFrom:
                secretKeyRef: { name: admitd, key: postgres-password }
          ports:
            - { name: http, containerPort: 9183 }
          startupProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 2
            failureThreshold: 30
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            timeoutSeconds: 5
          # Not /readyz. A standby never passes that, so a rollout would wait for the new pod to take
          # over while the old one waited to be stopped. Requests come through the broker, not a Service.
          readinessProbe:
            httpGet: { path: /healthz, port: http }
            timeoutSeconds: 5
          resources:
            requests: { cpu: 500m, memory: 1Gi }
            limits: { memory: 1Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: secrets, mountPath: /run/secrets/admitd, readOnly: true }
      volumes:
        - name: secrets
          secret:
            secretName: admitd
            defaultMode: 0440
            items:
              - { key: mqtt-password, path: mqtt-password }
              # - { key: api-token, path: api-token }
---
# Headless, so that Prometheus finds both pods.
apiVersion: v1
kind: Service
metadata:
  name: admitd
  labels: { app.kubernetes.io/name: admitd }
spec:
  clusterIP: None
  selector: { app.kubernetes.io/name: admitd }
  ports:
    - { name: http, port: 9183, targetPort: http }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: admitd
  labels: { app.kubernetes.io/name: admitd }
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app.kubernetes.io/name: admitd }
