apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: keystead
  labels:
    app.kubernetes.io/name: keystead
spec:
  maxUnavailable: 1
  # Or a database outage, which makes every pod unready, would block the draining of nodes.
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      app.kubernetes.io/name: keystead
