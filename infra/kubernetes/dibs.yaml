apiVersion: apps/v1
kind: Deployment
metadata:
  name: dibs
spec:
  replicas: 2
  selector:
    matchLabels: { app.kubernetes.io/name: dibs }
  strategy:
    # A new pod cannot start while Temporal is down, so an old one leaves only once its successor is ready.
    rollingUpdate: { maxUnavailable: 0, maxSurge: 1 }
  template:
    metadata:
      labels: { app.kubernetes.io/name: dibs }
    spec:
      # The pause below, and 30 s to finish the requests and activities in flight.
      terminationGracePeriodSeconds: 45
      automountServiceAccountToken: false
      # A Service named dibs-temporal would otherwise set DIBS_TEMPORAL_PORT to a URL.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        seccompProfile: { type: RuntimeDefault }
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: { app.kubernetes.io/name: dibs }
      containers:
        - name: dibs
          image: dibs
          args: [serve]
          envFrom:
            - secretRef: { name: dibs }
          ports:
            - { name: http, containerPort: 3000 }
          # No probe asks /readyz. That fails on every pod at once when Temporal is down, though reads still work.
          startupProbe:
            # Dibs listens once it has migrated the database, which may wait 30 minutes for a lock.
            httpGet: { path: /healthz, port: http }
            periodSeconds: 2
            failureThreshold: 1000
          readinessProbe:
            httpGet: { path: /healthz, port: http }
            timeoutSeconds: 5
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            timeoutSeconds: 5
            failureThreshold: 6
          lifecycle:
            # Requests still arrive until every node has heard that the pod is leaving.
            preStop:
              exec: { command: [sleep, '5'] }
          resources:
            requests: { cpu: 500m, memory: 512Mi }
            limits: { memory: 1Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
---
apiVersion: v1
kind: Service
metadata:
  name: dibs
  labels: { app.kubernetes.io/name: dibs }
spec:
  selector: { app.kubernetes.io/name: dibs }
  ports:
    - { name: http, port: 80, targetPort: http }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: dibs
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app.kubernetes.io/name: dibs }
