# Three nodes on a PostgreSQL and a Temporal that you run. Set the image, and create two secrets:
#   lockstep-config  lockstep.yaml, with "tls" and "auth", and the certificates that it names
#   lockstep-env     LOCKSTEP_STORE, TEMPORAL_ADDRESS, and any other variable
# A secret holds at most 1 MiB, so copy the YANG models into an image of your own.
# For further flags, such as --temporal-ui or --allow-host, give the container "args": those of the image's CMD, and yours.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: lockstep
spec:
  serviceName: lockstep-nodes
  replicas: 3
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app.kubernetes.io/name: lockstep}
  template:
    metadata:
      labels: {app.kubernetes.io/name: lockstep}
    spec:
      automountServiceAccountToken: false
      # Kubernetes would otherwise set variables that begin with LOCKSTEP_ and TEMPORAL_.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        fsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: lockstep}
      containers:
        - name: lockstep
          image: lockstep
          imagePullPolicy: IfNotPresent
          envFrom:
            - secretRef: {name: lockstep-env}
          ports:
            - {name: gnmi, containerPort: 9339}
            - {name: http, containerPort: 9340}
            - {name: console, containerPort: 9341}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 90
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 5
            timeoutSeconds: 3
          resources:
            requests: {cpu: 500m, memory: 2Gi}
            # A node reads this limit, and refuses a change that would not fit in it.
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/lockstep, readOnly: true}
      volumes:
        - name: config
          secret: {secretName: lockstep-config, defaultMode: 0440}
---
# For clients and browsers. Any node serves any request, and knows a login that was made on another.
apiVersion: v1
kind: Service
metadata:
  name: lockstep
spec:
  selector: {app.kubernetes.io/name: lockstep}
  ports:
    - {name: gnmi, port: 9339, targetPort: gnmi}
    - {name: console, port: 9341, targetPort: console}
---
# For Prometheus, which must also reach a node that is not ready.
apiVersion: v1
kind: Service
metadata:
  name: lockstep-nodes
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: lockstep}
  ports:
    - {name: http, port: 9340, targetPort: http}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: lockstep
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: lockstep}
