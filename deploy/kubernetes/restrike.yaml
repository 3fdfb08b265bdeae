# Set the image and the brokers, then: kubectl apply -f deploy/kubernetes
apiVersion: v1
kind: ConfigMap
metadata:
  name: restrike
data:
  # Files of definitions go beside it, and are named in it: definitions = ["indices.toml"]
  restrike.toml: |
    brokers = "kafka:9092"
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: restrike
spec:
  replicas: 2
  # A new copy is ready only once it has checked its definitions against the saved state, so a bad release stops here.
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  minReadySeconds: 10
  selector:
    matchLabels: {app: restrike}
  template:
    metadata:
      labels: {app: restrike}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false # or the Service below would set RESTRIKE_* variables
      terminationGracePeriodSeconds: 30
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app: restrike}
      containers:
        - name: restrike
          image: restrike
          imagePullPolicy: IfNotPresent
          args: [run, --config, /etc/restrike/restrike.toml]
          envFrom:
            - secretRef: {name: restrike, optional: true} # RESTRIKE_SASL_PASSWORD, RESTRIKE_MQTT_PASSWORD
          ports:
            - {name: http, containerPort: 9464}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 10
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
          resources: # no limit on the CPU: throttling would delay marks
            requests: {cpu: "1", memory: 1Gi}
            limits: {memory: 2Gi}
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/restrike, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: config
          configMap: {name: restrike}
        - name: tmp
          emptyDir: {sizeLimit: 256Mi}
---
# Headless, since each copy shows its own shards. Prometheus must find those that are not ready too.
apiVersion: v1
kind: Service
metadata:
  name: restrike
  labels: {app: restrike}
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app: restrike}
  ports:
    - {name: http, port: 9464, targetPort: http}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: restrike
spec:
  minAvailable: 1
  selector:
    matchLabels: {app: restrike}
