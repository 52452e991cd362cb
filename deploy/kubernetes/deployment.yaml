apiVersion: apps/v1
kind: Deployment
metadata:
  name: keystead
  labels:
    app.kubernetes.io/name: keystead
spec:
  replicas: 3
  strategy:
    type: RollingUpdate
    rollingUpdate:
      maxUnavailable: 0
      maxSurge: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: keystead
  template:
    metadata:
      labels:
        app.kubernetes.io/name: keystead
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      # The pause of preStop, and the 25 seconds after which Keystead gives up on stopping cleanly.
      terminationGracePeriodSeconds: 40
      securityContext:
        runAsNonRoot: true
        # The image's user "node". Kubernetes cannot tell from a name that it is not root.
        runAsUser: 1000
        runAsGroup: 1000
        seccompProfile:
          type: RuntimeDefault
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: keystead
      containers:
        - name: keystead
          # Build the Dockerfile and push it to a registry of your own.
          image: registry.example.com/keystead:0.1.0
          ports:
            - name: http
              containerPort: 4000
          env:
            - name: ISSUER
              value: https://login.example.com/
            # The addresses of your ingress controller, and as few others as you can.
            - name: TRUST_PROXY
              value: 10.244.0.0/16
          envFrom:
            - secretRef:
                name: keystead
          # The port opens only after the migrations, which get ten minutes.
          startupProbe:
            httpGet:
              path: /healthz
              port: http
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 300
          # Patient enough to stay in the Service during a short failover, when the JWKS is still served.
          readinessProbe:
            httpGet:
              path: /readyz
              port: http
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 15
          # Not /readyz: a restart does not mend a database.
          livenessProbe:
            httpGet:
              path: /healthz
              port: http
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 3
          lifecycle:
            # Requests keep coming until every proxy has heard that the pod is leaving.
            preStop:
              exec:
                command: [sleep, "10"]
          # No limit on cpu: hashing and signing come in bursts, and throttling would delay every request.
          resources:
            requests:
              cpu: "1"
              memory: 384Mi
            limits:
              memory: 1Gi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - name: tmp
              mountPath: /tmp
      volumes:
        - name: tmp
          emptyDir: {}
